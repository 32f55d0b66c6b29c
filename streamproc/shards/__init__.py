"""Shards and their checkpoints. Nothing here needs a broker or a database."""
