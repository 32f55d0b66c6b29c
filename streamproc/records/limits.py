"""What a record may hold. One that passes a limit is refused whole."""

MAX_TOKEN_BYTES = 65_536
"""The longest token, or n-gram, in its stored form. Web servers refuse URLs far shorter."""

MAX_JSON_DEPTH = 128
"""Arrays and objects, one inside the other."""

MAX_COUNT = 10**15
"""The largest weight, so that one wrong record cannot fill a 64-bit counter."""
