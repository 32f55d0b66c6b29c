"""How much a message may hold."""

MAX_TOKENS = 10_000
MAX_TOP = 1_000
MAX_DISTRIBUTIONS = 100
MAX_QUANTILES = 100
MAX_POINTS = 1_000
"""In one series."""
MAX_ALL_POINTS = 20_000
"""In all the series of one reply."""
MAX_NAME = 255
MAX_GROUP = 4096
MAX_REQUEST_BYTES = 4_000_000
MAX_REPLY_BYTES = 1_000_000
"""After compression. A broker takes a little more than this by default."""
