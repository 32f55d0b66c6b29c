"""The `streamproc` command. Its modules import what is slow only when a command runs."""

from streamproc.cli.app import main

__all__ = ["main"]
