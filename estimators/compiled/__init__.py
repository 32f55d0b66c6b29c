"""Helpers for loops that numba compiles. They know nothing of sketches or models."""
