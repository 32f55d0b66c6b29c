"""From a request to its reply. Nothing here needs a broker."""

from streamproc.queries.answerer import Answerer
from streamproc.queries.cost import Cost
from streamproc.queries.responder import Job, Outgoing, Responder
from streamproc.queries.results import top_tokens

__all__ = ["Answerer", "Cost", "Job", "Outgoing", "Responder", "top_tokens"]
