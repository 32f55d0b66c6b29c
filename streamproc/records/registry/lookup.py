"""Asks the registry for a schema, and tells "it has none" from "it cannot say"."""

import contextlib
import ssl
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from streamproc.errors import SettingsError, UnreachableError
from streamproc.records.problems import UnreadableError, shown

if TYPE_CHECKING:
    from streamproc.settings import Settings

TIMEOUT_SECONDS = 5
_LARGEST_ID = 2**31 - 1
_NO_SUCH_THING = (40401, 40402, 40403)
"""The registry's own codes for an unknown subject, version and schema."""


class RegistryUnavailableError(UnreachableError):
    """A schema cannot be had for now. The records that need it are not bad: wait, and ask again."""


class _ForbiddenError(RegistryUnavailableError):
    """HTTP 403."""


class SchemaText(NamedTuple):
    """A schema as the registry holds it."""

    kind: str
    text: str
    references: dict[str, str]
    """The texts that it refers to, directly or not, by name. Each follows those that it needs."""


class SchemaLookup:
    """confluent-kafka's registry client, with our settings and our errors. Its calls block."""

    def __init__(self, settings: "Settings") -> None:
        from confluent_kafka.schema_registry import SchemaRegistryClient

        options = _address(settings) | _tls(settings)
        self.name = f"the Schema Registry at {options['url']}"
        self._readable: tuple[int | str, str | None] | None = None
        """The last schema that the login could read."""
        try:
            # The caller retries, and says meanwhile why it waits.
            retries = {"max.retries": 0, "timeout": TIMEOUT_SECONDS}
            self._client: Any = SchemaRegistryClient(options | retries)
        except OSError as error:
            raise SettingsError(
                f"cannot load the registry's TLS files ({error}); check that "
                "schema_registry_ca_file, schema_registry_cert_file and its key are PEM, "
                "and check schema_registry_key_password"
            ) from None

    def get(self, schema_id: int | str, subject: str | None = None) -> SchemaText:
        """Raises UnreadableError if there is no such schema, else RegistryUnavailableError."""
        forbidden, schema = None, None
        # Not every producer names its subjects after the topic, so the id is also tried alone.
        for named in dict.fromkeys([subject if isinstance(schema_id, int) else None, None]):
            try:
                if schema := self._by_id(schema_id, named):
                    self._readable = schema_id, named
                    break
            except _ForbiddenError as error:
                forbidden = error
        if schema is None:
            # With access control, a registry may not let on which ids exist.
            if forbidden and not self._may_read(subject):
                raise forbidden
            rights = " that this login may read" if forbidden else ""
            raise UnreadableError(
                "UnknownSchema",
                f"{self.name} has no schema with the id {schema_id}{rights}; "
                "check that the producer uses the same registry",
            )
        kind = schema.schema_type or "AVRO"
        references: dict[str, str] = {}
        if kind != "JSON":  # JSON is read without its schema
            self._follow(schema, references, set())
        return SchemaText(kind, schema.schema_str, references)

    def _by_id(self, schema_id: int | str, subject: str | None) -> Any:
        # "serialized" asks for a Protobuf schema in compiled form, and changes no other kind.
        if isinstance(schema_id, str):
            return self._ask(self._client.get_schema_by_guid, schema_id, "serialized")
        if schema_id > _LARGEST_ID:
            return None
        return self._ask(self._client.get_schema, schema_id, subject, "serialized")

    def _may_read(self, subject: str | None) -> bool:
        """Whether the login works: it can read a schema now, or is shown any subject."""
        self._client.clear_caches()
        readable, client = self._readable, self._client
        probes: list[Callable[[], Any]] = [
            lambda: readable and self._by_id(*readable),
            lambda: subject and self._ask(client.get_latest_version, subject),
            lambda: self._ask(client.get_subjects),
        ]
        for probe in probes:
            with contextlib.suppress(_ForbiddenError):
                if probe():
                    return True
        return False

    def _follow(self, schema: Any, texts: dict[str, str], seen: set[str]) -> None:
        for reference in schema.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            subject, version = reference.subject, reference.version
            found = self._ask(self._client.get_version, subject, version, True, "serialized")
            if found is None:
                raise UnreadableError(
                    "UnknownSchema",
                    f"the record's schema refers to version {version} of {shown(subject)}, "
                    f"which {self.name} does not have; register it again",
                )
            self._follow(found.schema, texts, seen)
            texts[reference.name] = found.schema.schema_str

    def _ask(self, call: Callable[..., Any], *arguments: object) -> Any:
        """The registry's answer, or None if it has no such thing."""
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        try:
            answer = call(*arguments)
            is_listing = call == self._client.get_subjects and isinstance(answer, list)
            if not (is_listing or isinstance(getattr(answer, "schema", answer).schema_str, str)):
                self._client.clear_caches()
                raise TypeError
            return answer
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status == 404 and error.error_code in _NO_SUCH_THING:
                return None
            if status == 404 and arguments != (_LARGEST_ID,):
                # A wrong URL gives a bare 404 too, and must not make dead letters of a topic.
                self._ask(self._client.get_schema, _LARGEST_ID)
                return None
            problem = _refusal(status, error.error_message)
            if status == 403:
                raise _ForbiddenError(f"{self.name} {problem}") from None
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            problem = f"gives an answer that is no schema ({type(error).__name__}); check the URL"
        except Exception as error:  # from httpx or httpx2, whichever the client has found
            problem = _failure(error)
        raise RegistryUnavailableError(f"{self.name} {problem}")


def _refusal(status: int, message: object) -> str:
    if status in (401, 403):
        return (
            f"refuses our login (HTTP {status}); check schema_registry_username and "
            "schema_registry_password, or schema_registry_token, and their right to read schemas"
        )
    if status == 404 or 300 <= status < 400:
        return f"is not at that address (HTTP {status}); check the URL in schema_registry"
    return f"fails with HTTP {status} ({shown(message)}); check the registry"


def _failure(error: Exception) -> str:
    cause = str(error)[:200] or type(error).__name__
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return f"has a certificate that we do not trust ({cause}); set schema_registry_ca_file"
    if "SSL" in cause:
        return f"fails at TLS ({cause}); check the URL's scheme, and schema_registry_cert_file"
    return f"does not answer ({cause}); check that it runs, and the URL in schema_registry"


def _address(settings: "Settings") -> dict[str, Any]:
    """The client's options for the URLs and the login."""
    if not settings.schema_registry:
        raise SettingsError(
            "format = 'registry' needs the registry's URL; "
            "set schema_registry, such as 'http://localhost:8081'"
        )
    username, password = settings.schema_registry_username, settings.schema_registry_password
    urls = []
    for url in settings.schema_registry.split(","):
        # A login is taken out of the URL, which the HTTP library logs.
        scheme, _, rest = url.strip().partition("://")
        login, _, place = rest.rpartition("@")
        if login and username is None:
            username, _, password = map(unquote, login.partition(":"))
        urls.append(f"{scheme}://{place}")
    options: dict[str, Any] = {"url": ",".join(urls)}
    if (username is None) != (password is None):
        raise SettingsError("set both schema_registry_username and schema_registry_password")
    if token := settings.schema_registry_token:
        if username is not None:
            raise SettingsError("set schema_registry_token or schema_registry_username, not both")
        if not (token := token.strip()).isascii() or not token.isprintable():
            raise SettingsError("schema_registry_token must be one line of ASCII")
        fields = {"bearer.auth.token": token, "bearer.auth.logical.cluster": ""}
        options["bearer.auth.credentials.source"] = "CUSTOM"
        options["bearer.auth.custom.provider.function"] = dict
        options["bearer.auth.custom.provider.config"] = fields
    elif username is not None:
        options["basic.auth.user.info"] = f"{username}:{password}"
    return options


def _tls(settings: "Settings") -> dict[str, Any]:
    system = ssl.get_default_verify_paths()
    options: dict[str, str | None] = {
        "ssl.ca.location": settings.schema_registry_ca_file or system.cafile or system.capath
    }
    if settings.schema_registry_cert_file:
        options["ssl.certificate.location"] = settings.schema_registry_cert_file
        options["ssl.key.location"] = settings.schema_registry_key_file
        # Given no password at all, OpenSSL would ask for one on the terminal.
        options["ssl.key.password"] = settings.schema_registry_key_password or ""
    elif settings.schema_registry_key_file or settings.schema_registry_key_password:
        raise SettingsError("a private key needs its certificate; set schema_registry_cert_file")
    return options
