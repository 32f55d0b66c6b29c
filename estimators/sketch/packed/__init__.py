"""The counts of a sketch of a given size: a table of entries, and counters for the remainder."""
