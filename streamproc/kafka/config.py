"""One set of settings, in the forms that confluent-kafka and Faust take."""

import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from confluent_kafka import KafkaError, KafkaException

from streamproc.errors import LoginError, SettingsError, UnreachableError
from streamproc.kafka import oauth, tls
from streamproc.kafka.forks import ForkSafeProducer
from streamproc.settings import Settings

if TYPE_CHECKING:
    import faust
    from faust.types.auth import CredentialsT

PATIENCE_HEADER = "streamproc.timeout.ms"
"""Of a request: how much longer its sender will wait."""

_REMEDIES = {
    KafkaError._AUTHENTICATION: "check the mechanism and the login in [security]",
    KafkaError._SSL: "check protocol, ca_file and cert_file in [security]",
}


def confluent_config(settings: Settings) -> dict[str, Any]:
    """For any confluent-kafka client. Make it off the event loop, as that waits for an OAuth
    token; and poll one that lives long, as older versions renew the token only then.
    """
    security = settings.security
    config: dict[str, Any] = {
        "bootstrap.servers": settings.broker,
        "client.id": settings.app_id,
        "security.protocol": security.protocol,
        "log_level": 0,  # it would write to standard error; what matters comes back as an error
        # A connection that a split network has left dead is replaced after this long.
        "socket.timeout.ms": 20_000,
        "socket.connection.setup.timeout.ms": 10_000,
        "socket.keepalive.enable": True,
    }
    if security.uses_tls:
        config |= tls.confluent_options(security)
    if security.uses_sasl:
        config["sasl.mechanism"] = security.mechanism
    if security.mechanism == "OAUTHBEARER":
        config["oauth_cb"] = lambda _: oauth.fetch_token(security)
    elif security.uses_sasl:
        config |= {"sasl.username": security.username, "sasl.password": security.password}
    return config


def faust_credentials(settings: Settings) -> "CredentialsT | None":
    """The value of Faust's `broker_credentials`."""
    from faust import auth

    security = settings.security
    context = tls.context(security) if security.uses_tls else None
    if security.uses_sasl:
        logging.getLogger("aiokafka.conn").addFilter(_is_no_login)
    if security.mechanism == "OAUTHBEARER":
        return auth.OAuthCredentials(oauth_cb=oauth.provider(security), ssl_context=context)
    if security.uses_sasl:
        return auth.SASLCredentials(
            username=security.username,
            password=security.password,
            mechanism=security.mechanism,
            ssl_context=context,
        )
    return auth.SSLCredentials(context) if context else None


def _is_no_login(record: logging.LogRecord) -> bool:
    """At DEBUG, aiokafka logs every request in full, passwords and tokens included."""
    return not any("SaslAuthenticate" in type(value).__name__ for value in record.args or ())


def adopt_host(settings: Settings, app: "faust.App") -> Settings:
    """`settings`, with the host's broker unless it names one, and that broker's credentials."""
    from faust.transport.drivers.aiokafka import server_list

    host = ",".join(server_list(app.conf.broker_consumer, 9092))
    if "broker" not in settings.given:
        settings = settings.replace(broker=host)
    own = {name: getattr(settings.security, name) for name in settings.security.given}
    # The host's secrets go to none but the host's servers.
    same_cluster = set(settings.broker.split(",")) <= set(host.split(","))
    if not same_cluster or "protocol" in own or settings.security.uses_sasl:
        return settings
    adopted = _host_security(app)
    return settings.replace(security=adopted | own) if adopted else settings


def _host_security(app: "faust.App") -> dict[str, Any]:
    from faust import auth

    match credentials := app.conf.broker_credentials:
        case None:
            return {"ssl_context": app.conf.ssl_context} if app.conf.ssl_context else {}
        case auth.SSLCredentials():
            return {"ssl_context": credentials.context}
        case auth.SASLCredentials():
            login: dict[str, Any] = {
                "username": credentials.username,
                "password": credentials.password,
            }
        case auth.OAuthCredentials():
            login = {"oauth_callback": oauth.host_callback(credentials.oauth_cb, app.loop)}
        case _:
            raise SettingsError(
                f"streamproc cannot use the host's {type(credentials).__name__}; "
                "give it a login of its own with Settings(security=...)"
            )
    return login | {
        "protocol": credentials.protocol.value,
        "mechanism": credentials.mechanism.value,
        "ssl_context": credentials.ssl_context,
    }


def check_broker(settings: Settings, timeout: float = 8.0) -> Any:
    """The cluster's metadata. Raises UnreachableError, or at once a LoginError."""
    if settings.security.mechanism == "OAUTHBEARER":
        oauth.fetch_token(settings.security)  # inside the client, its failure is only a time-out
    errors: list[KafkaError] = []
    try:
        probe = ForkSafeProducer(confluent_config(settings) | {"error_cb": errors.append})
    except KafkaException as error:
        raise SettingsError(f"Kafka's client refuses [security]: {error.args[0].str()}") from None
    deadline, patience = time.monotonic() + timeout, 0.25
    while (left := deadline - time.monotonic()) > 0 and not any(map(_remedy, errors)):
        with suppress(KafkaException):
            return probe.list_topics(timeout=min(left, patience))
        probe.poll(0)
        patience *= 2
    raise (LoginError if any(map(_remedy, errors)) else UnreachableError)(
        _explain(settings, errors)
    )


def _remedy(error: KafkaError) -> str | None:
    return _REMEDIES.get(error.code())


def _explain(settings: Settings, errors: list[KafkaError]) -> str:
    causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
    cause = max(reversed(causes), key=lambda error: bool(_remedy(error)), default=None)
    # librdkafka wraps the cause in the broker's name and the connection's age.
    detail = cause.str().partition(": ")[2].rsplit(" (after ", 1)[0] if cause else "no answer"
    remedy = (cause and _remedy(cause)) or (
        f"check that it runs there and speaks {settings.security.protocol}, "
        "or change broker or [security]"
    )
    return f"cannot reach Kafka at {settings.broker}: {' '.join(detail.split())}; {remedy}"
