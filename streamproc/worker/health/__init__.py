"""Whether a worker is making progress, and how it tells the others."""
