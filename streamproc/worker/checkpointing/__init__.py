"""Turning shards into checkpoints, and keeping those in the changelog and in SQL."""
