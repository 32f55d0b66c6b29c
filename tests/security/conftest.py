"""One Apache Kafka that takes every kind of login, and the certificates for it."""

import shutil
import subprocess
from types import SimpleNamespace

import pytest

from tests.security.logins import GUEST, KEY_PASSWORD, NOBODY, PASSWORD, USER
from tests.support.kafka import own_broker
from tests.support.require import require

MODULES = "org.apache.kafka.common.security"
SCRAM = f"{MODULES}.scram.ScramLoginModule required;"
LOGINS = {
    "scram-sha-256": SCRAM,
    "scram-sha-512": SCRAM,
    "plain": f"{MODULES}.plain.PlainLoginModule required "
    f'user_{USER}="{PASSWORD}" user_{GUEST}="{PASSWORD}" user_{NOBODY}="{PASSWORD}";',
    "oauthbearer": f"{MODULES}.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker";',
}


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    require(shutil.which("openssl"), "certificates are made with openssl, which is not found")
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem"]
        subprocess.run([*command, *options], cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("ca", "-nodes")
    make("stranger", "-nodes")
    make("broker", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
    both = (folder / "broker.key").read_text() + (folder / "broker.pem").read_text()
    (folder / "keystore.pem").write_text(both)
    return folder


@pytest.fixture(scope="package")
def protected(certificates):
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificates / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:CN=client;User:{USER}",
        "sasl.enabled.mechanisms": ",".join(LOGINS).upper(),
        "connections.max.reauth.ms": 3_600_000,  # so that a session ends with its OAuth token
    }
    properties |= {f"listener.name.sasl_ssl.{n}.sasl.jaas.config": v for n, v in LOGINS.items()}
    users = [f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={PASSWORD}]" for n in (256, 512)]
    with own_broker(
        properties=properties, listeners=["SASL_SSL", "SSL"], format_args=users
    ) as kafka:
        yield SimpleNamespace(addresses=kafka.addresses, certificates=certificates)
