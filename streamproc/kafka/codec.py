"""Which compression a producer uses, on brokers that may not take it."""

import logging

from confluent_kafka import KafkaError

from streamproc.settings import Settings

log = logging.getLogger(__name__)

NONE = "none"

# Apache Kafka answers UNKNOWN where it cannot load a codec's library. The others come from
# older brokers, and from services that only speak Kafka's protocol.
_REFUSALS = (
    KafkaError.UNSUPPORTED_COMPRESSION_TYPE,
    KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT,
    KafkaError.INVALID_MSG,
    KafkaError.UNKNOWN,
)


class Codec:
    """The setting `compression`, or else the `preferred` codec, until the broker refuses it."""

    def __init__(self, settings: Settings, preferred: str) -> None:
        self.name = settings.compression or preferred
        self._broker = settings.broker

    def falls_back(self, used: str, error: KafkaError | None) -> bool:
        """Whether a record that was sent with the codec `used` should go again without one.

        From then on `name` is "none".
        """
        if error is None or used == NONE or error.code() not in _REFUSALS:
            return False
        if self.name != NONE:
            self.name = NONE
            log.warning(
                "Kafka at %s refuses records compressed with %s (%s), so they go uncompressed; "
                "set compression to a codec that it takes, or to 'none'",
                *(self._broker, used, error.name()),
            )
        return True
