"""What the plugin takes from its host. Nothing here connects."""

import ssl

import faust
import pytest

from streamproc import Settings, SettingsError
from streamproc.kafka.config import adopt_host

LOGIN = faust.SASLCredentials(username="host", password="secret")


def adopt(settings, **host):
    return adopt_host(settings, faust.App("host", broker="kafka://a;kafka://b:9093", **host))


def test_the_hosts_broker_and_login_are_taken_as_they_are():
    settings = adopt(Settings(), broker_credentials=LOGIN)
    assert settings.broker == "a:9092,b:9093"
    assert (settings.security.protocol, settings.security.username) == ("SASL_PLAINTEXT", "host")


def test_the_hosts_login_goes_to_no_other_broker():
    assert adopt(Settings(broker="b:9093"), broker_credentials=LOGIN).security.username == "host"
    assert adopt(Settings(broker="c"), broker_credentials=LOGIN).security.protocol == "PLAINTEXT"


def test_a_login_of_our_own_wins():
    own = Settings(security={"username": "own", "password": "x"})
    assert adopt(own, broker_credentials=LOGIN).security == own.security


def test_a_client_certificate_joins_the_hosts_context(certificates):
    context = ssl.create_default_context()
    own = Settings(security={"cert_file": certificates / "keystore.pem"})
    security = adopt(own, broker_credentials=context).security
    assert (security.ssl_context, security.cert_file) == (context, own.security.cert_file)


def test_kerberos_is_refused():
    with pytest.raises(SettingsError, match="GSSAPICredentials"):
        adopt(Settings(), broker_credentials=faust.GSSAPICredentials())
