"""Files as people save them, read in flat memory."""
