"""From the bytes of a fetch to `Records`, with no Python object for a record."""

from streamproc.kafka.batches.decoder import DamagedBatchError, decode, warm_up

__all__ = ["DamagedBatchError", "decode", "warm_up"]
