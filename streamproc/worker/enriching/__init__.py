"""Enrichments in a running worker: which partitions may go on, and writing each event once."""
