"""The SQL database: checkpoints, views, fits and heartbeats."""
