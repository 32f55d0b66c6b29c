"""From the text of users' files to records, in flat memory. `unpacking` gives that text."""
