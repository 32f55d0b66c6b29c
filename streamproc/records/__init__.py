"""From Kafka records to tokens. Nothing here needs a broker."""

from streamproc.records.reader import Batch, RecordReader, Rejected
from streamproc.records.tokenizing.tokenizer import Tokenizer
from streamproc.records.warming import warm_up

__all__ = ["Batch", "RecordReader", "Rejected", "Tokenizer", "warm_up"]
