"""From a path to its text: archives and encodings."""
