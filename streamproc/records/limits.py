"""What a record may hold. One that passes a limit is refused whole."""

MAX_TOKEN_BYTES = 65_536
"""The longest token, or n-gram, in its stored form. Web servers refuse URLs far shorter."""

MAX_JSON_DEPTH = 128
"""Arrays and objects, one inside the other."""

MAX_COUNT = 10**15
"""The largest weight, so that one wrong record cannot fill a 64-bit counter."""

MAX_GROUP_BYTES = 1024
"""The longest name of a group. Every shard and pane keeps the names of thousands."""

MAX_GROUPS_OF_RECORD = 64
"""The longest list at `group_by`. Each of its groups counts all of the record's tokens."""

MAX_SPREAD_BYTES = 2**25
"""What a record may come to once its shared values are repeated for each item of its lists."""

MAX_GROUPED_TOKENS = 2**25
"""A record's tokens times its groups. No record within Kafka's default 1 MiB has as many."""

RESERVED_TOKENS, SMALL_TOTAL = 2**40, 2**24
"""The last RESERVED_TOKENS of a shard are for records of up to SMALL_TOTAL tokens, so that a few
wrong weights cannot fill it for good."""
