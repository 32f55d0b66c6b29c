import logging
import os
import tempfile

import pytest
from click.testing import CliRunner

from streamproc.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder, where it finds no other test's dev."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir(exist_ok=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(logging.getLogger(), "handlers", logging.getLogger().handlers[:])
    for name in [name for name in os.environ if name.startswith("STREAMPROC_")]:
        monkeypatch.delenv(name)

    def invoke(*arguments, input=None):
        # With colour on, click strips no escape that the command lets through.
        options = {"input": input, "color": True, "env": {"NO_COLOR": "1"}}
        return CliRunner().invoke(
            main, list(map(str, arguments)), catch_exceptions=False, **options
        )

    yield invoke
    logging.getLogger("streamproc").setLevel(logging.NOTSET)
