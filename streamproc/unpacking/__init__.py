"""From a path to its text: folders, archives, compression and encodings."""
