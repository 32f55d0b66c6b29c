"""Read-only HTTP: queries, status, probes, metrics and the dashboard."""
