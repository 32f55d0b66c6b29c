"""The whole pipeline in one process, held against exact counts."""
