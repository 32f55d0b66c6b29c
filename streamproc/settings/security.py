"""How to reach a protected cluster: one set of settings for every Kafka client that we use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streamproc.errors import SettingsError
from streamproc.settings import checks
from streamproc.settings.section import Section, masked, setting

if TYPE_CHECKING:
    from ssl import SSLContext

_LOGIN = ("mechanism", "username", "password", "oauth_callback")
_TLS = ("ca_file", "cert_file", "key_file", "key_password", "ssl_context")


def _context(value: object) -> "SSLContext":
    import ssl

    if not isinstance(value, ssl.SSLContext):
        raise ValueError("an ssl.SSLContext")
    return value


class SecuritySettings(Section):
    """TLS and SASL. A login implies TLS, unless `protocol` says otherwise."""

    protocol: str = setting(
        None,
        checks.one_of("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
        "Kafka's security protocol; by default the safest that fits the other settings",
    )
    mechanism: str | None = setting(
        None,
        checks.one_of("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"),
        "The SASL mechanism; by default PLAIN, or OAUTHBEARER with a callback",
    )
    username: str | None = setting(None, checks.text, "For PLAIN and SCRAM")
    password: str | None = setting(None, checks.text, "For PLAIN and SCRAM", masked)
    oauth_callback: Callable[[], Any] | None = setting(
        None, checks.function, "Returns a token, or a token and its expiry in Unix time", masked
    )
    ca_file: str | None = setting(
        None, checks.file, "The certificates to trust, as PEM; by default the system's"
    )
    cert_file: str | None = setting(None, checks.file, "Our certificate for mutual TLS, as PEM")
    # Masked, as people paste the key itself here by mistake.
    key_file: str | None = setting(
        None, checks.file, "Its private key, unless that is in cert_file", masked
    )
    key_password: str | None = setting(None, checks.text, "Unlocks the private key", masked)
    check_hostname: bool = setting(
        True, checks.flag, "Whether the broker's certificate must name its host"
    )
    ssl_context: "SSLContext | None" = setting(
        None, _context, "A ready TLS context, such as a host app's, in place of the files"
    )

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")

    def _complete(self) -> None:
        login = [name for name in _LOGIN if getattr(self, name) is not None]
        tls = [name for name in _TLS if getattr(self, name) is not None]
        implied = "SASL_SSL" if login else "SSL" if tls else "PLAINTEXT"
        vars(self)["protocol"] = self.protocol or implied
        unused = ([] if self.uses_sasl else login) + ([] if self.uses_tls else tls)
        if unused:
            raise SettingsError(
                f"protocol {self.protocol} makes no use of {unused[0]}; set protocol = '{implied}'"
            )
        if (self.key_file or self.key_password) and not self.cert_file:
            raise SettingsError("a private key needs its certificate; set cert_file")
        if self.uses_sasl:
            self._complete_login()

    def _complete_login(self) -> None:
        implied = "OAUTHBEARER" if self.oauth_callback else "PLAIN"
        vars(self)["mechanism"] = self.mechanism or implied
        needed = ["oauth_callback"] if self.mechanism == "OAUTHBEARER" else ["username", "password"]
        if missing := [name for name in needed if getattr(self, name) is None]:
            raise SettingsError(f"a login by {self.mechanism} needs {' and '.join(missing)}")
