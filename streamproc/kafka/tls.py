"""The same trust and the same certificate for Python's ssl module and for librdkafka."""

import ssl
from typing import Any

from streamproc.errors import SettingsError
from streamproc.settings import SecuritySettings


def context(security: SecuritySettings) -> ssl.SSLContext:
    """For aiokafka. Raises SettingsError."""
    return security.ssl_context or _from_files(security)


def confluent_options(security: SecuritySettings) -> dict[str, Any]:
    """Raises SettingsError."""
    loaded = _from_files(security)  # for its errors too, which are plainer than librdkafka's
    used = security.ssl_context or loaded
    options = {
        "enable.ssl.certificate.verification": used.verify_mode != ssl.CERT_NONE,
        "ssl.endpoint.identification.algorithm": "https" if used.check_hostname else "none",
        "ssl.certificate.location": security.cert_file,
        "ssl.key.location": security.key_file or security.cert_file,
        "ssl.key.password": security.key_password,
    }
    if security.ca_file:
        options["ssl.ca.location"] = security.ca_file
    elif trusted := used.get_ca_certs(binary_form=True):
        options["ssl.ca.pem"] = "".join(map(ssl.DER_cert_to_PEM_cert, trusted))
    return {name: value for name, value in options.items() if value is not None}


def _from_files(security: SecuritySettings) -> ssl.SSLContext:
    try:
        made = ssl.create_default_context(cafile=security.ca_file)
    except OSError as error:
        raise SettingsError(
            f"cannot read ca_file {security.ca_file} ({_cause(error)}); it must be PEM"
        ) from None
    # Python 3.13 turns this on, and would refuse certificates that librdkafka takes.
    made.verify_flags &= ~ssl.VERIFY_X509_STRICT
    made.check_hostname = security.check_hostname
    if security.cert_file:
        try:
            # Given no password at all, OpenSSL would ask for one on the terminal.
            made.load_cert_chain(security.cert_file, security.key_file, security.key_password or "")
        except OSError as error:
            raise SettingsError(
                f"cannot load cert_file {security.cert_file} with its key ({_cause(error)}); "
                "check that both are PEM and belong together, and check key_password"
            ) from None
    return made


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return (error.reason or "unreadable").replace("_", " ").lower()
    return error.strerror or "unreadable"
