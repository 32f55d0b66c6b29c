import asyncio
import contextlib
import logging
import ssl
import subprocess

import faust
import pytest
from aiokafka.abc import AbstractTokenProvider
from confluent_kafka import admin

import streamproc
from streamproc import Client, Settings, SettingsError, UnreachableError
from streamproc.admin.replay import replay_sketch
from streamproc.client.connection import Connection
from streamproc.client.sending import Sender
from streamproc.kafka.config import check_broker
from tests.cli.running import COMMAND, environment
from tests.client.service import quick, running
from tests.examples.hosting import hosting
from tests.faults.topics import Topics
from tests.security.logins import GUEST, KEY_PASSWORD, NOBODY, PASSWORD, USER, login, token
from tests.support.wait import wait_for

JWT_HEADER = token()[0].split(".")[0]


def service(settings, name, folder):
    return quick(settings.replace(app_id=name, sketches={"s": {"topics": [name]}}), folder)


def count_whales(settings):
    with Client(settings, timeout=60) as client:
        client.send(["whale whale"], wait=True)
        return client.query(["whale"]).results[0].count_min


@pytest.mark.parametrize("kind", ["SCRAM-SHA-256", "PLAIN", "OAUTHBEARER", "certificate"])
def test_a_worker_and_a_client_log_in_and_tell_no_secret(
    protected, kind, unique, tmp_path, caplog, capfd
):
    for name in ("", "streamproc", "faust", "mode", "aiokafka"):
        caplog.set_level(logging.DEBUG, name)
    settings = service(login(protected, kind), unique, tmp_path)
    with running(settings) as worker:
        assert count_whales(settings) == 2
        said = f"{worker.status()} {worker.settings}"
    assert "aiokafka" in caplog.text
    said += caplog.text + "".join(capfd.readouterr())
    said += "".join(path.read_text("latin-1") for path in tmp_path.glob("counts.db*"))
    assert [secret for secret in (PASSWORD, KEY_PASSWORD, JWT_HEADER) if secret in said] == []


def test_a_worker_and_a_client_outlive_their_tokens(protected, unique, tmp_path):
    expiries = []

    async def short_lived():
        value, expiry = token(lifetime=6)
        expiries.append(expiry)
        return value, expiry * 1000  # in milliseconds, as Amazon MSK's signer gives it

    settings = service(
        login(protected, "OAUTHBEARER", oauth_callback=short_lived), unique, tmp_path
    )
    with running(settings), Client(settings, timeout=60) as client:
        client.send(["whale"], wait=True)
        last = max(expiries)
        wait_for(lambda: max(expiries) > last + 7)
        client.send(["whale"], wait=True)
        assert client.query(["whale"]).results[0].count_min == 2


@pytest.mark.parametrize("kind", ["SCRAM-SHA-512", "OAUTHBEARER"])
def test_the_plugin_uses_its_hosts_login(protected, kind, unique, tmp_path):
    context = ssl.create_default_context(cafile=protected.certificates / "ca.pem")

    class Tokens(AbstractTokenProvider):
        async def token(self):
            return token()[0]

    async def main():
        credentials = faust.auth.OAuthCredentials(oauth_cb=Tokens(), ssl_context=context)
        if kind != "OAUTHBEARER":
            credentials = faust.SASLCredentials(
                username=USER, password=PASSWORD, mechanism=kind, ssl_context=context
            )
        app = faust.App(
            f"{unique}-host",
            broker=f"kafka://{protected.addresses['SASL_SSL']}",
            broker_credentials=credentials,
            datadir=tmp_path,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )
        plugin = streamproc.install(app, service(Settings(), unique, tmp_path))
        async with hosting(app, plugin):
            direct = service(login(protected, kind), unique, tmp_path)
            return await asyncio.to_thread(count_whales, direct)

    assert asyncio.run(main()) == 2


def grant(protected, kind, name, *operations, pattern="LITERAL"):
    bindings = [
        admin.AclBinding(kind, name, pattern, f"User:{GUEST}", "*", operation, "ALLOW")
        for operation in operations
    ]
    client = admin.AdminClient({"bootstrap.servers": protected.addresses["PLAINTEXT"]})
    for future in client.create_acls(bindings).values():
        future.result(60)
    wanted = admin.AclBindingFilter(kind, name, pattern, None, None, operations[-1], "ALLOW")
    wait_for(lambda: client.describe_acls(wanted).result(60))


def test_a_client_needs_only_the_access_that_the_docs_list(protected, unique, tmp_path):
    settings = service(login(protected, "PLAIN"), unique, tmp_path)
    as_guest = service(login(protected, "PLAIN", username=GUEST), unique, tmp_path)
    with running(settings), Client(as_guest, timeout=60) as client:
        for refused in (client.top, lambda: client.send(["whale"])):
            with pytest.raises(UnreachableError, match="grant this login access"):
                refused()
        grant(protected, "TOPIC", settings.query_topic, "WRITE")
        grant(protected, "TOPIC", settings.reply_topic, "READ")
        grant(protected, "TOPIC", unique, "WRITE")
        assert client.top().total == 0
        assert client.send(["whale"]) == 1
        grant(protected, "GROUP", unique, "DESCRIBE")
        client.send(["whale"], wait=True)
        wait_for(lambda: client.top().total == 2)


def test_a_refusal_that_comes_late_does_not_hide_the_first(protected, capfd):
    sender = Sender(Connection(login(protected, "PLAIN", username=NOBODY), timeout=60))

    def send_and_hear_the_second_refusal():
        try:
            sender.ends("forbidden")
        finally:  # librdkafka writes this when the broker refuses the producer its id
            wait_for(lambda: "Fatal error" in capfd.readouterr().err)

    with pytest.raises(UnreachableError, match="grant this login"), contextlib.closing(sender):
        send_and_hear_the_second_refusal()


def test_a_worker_needs_only_the_access_that_the_docs_list(protected, unique, tmp_path):
    tokens, output = f"in-{unique}", f"out-{unique}"
    own, theirs = (
        service(login(protected, "PLAIN", username=name), unique, tmp_path).replace(
            sketches={"s": {"topics": [tokens]}}, partitions=1
        )
        for name in (GUEST, USER)
    )
    changelog, topics = own.changelog_topic(tokens), Topics(protected.addresses["PLAINTEXT"])
    own = own.replace(
        enrichments={"e": {"topic": tokens, "to": output, "add": {"n": {"sketch": "s"}}}}
    )
    topics.create(tokens, 2)
    topics.create(output)
    grant(protected, "TOPIC", output, "READ", "WRITE")
    grant(protected, "GROUP", f"{unique}.enrichment.", "READ", pattern="PREFIXED")
    grant(protected, "TRANSACTIONAL_ID", f"{unique}.enrichment.", "WRITE", pattern="PREFIXED")
    grant(protected, "TOPIC", tokens, "READ")
    grant(protected, "GROUP", unique, "READ")
    grant(protected, "TOPIC", unique, "READ", "WRITE", "CREATE", "ALTER", pattern="PREFIXED")
    with running(own) as worker:
        topics.grow(tokens, 3)
        assert count_whales(theirs) == 2
        with Client(theirs, timeout=60) as client:
            client.send([b"caf\xe9"], wait=True)
        wait_for(lambda: topics.count(changelog) == 3 and all(topics.ends(changelog).values()))
        assert [letter.value() for letter in topics.read(own.dead_letter_topic)] == [b"caf\xe9"]
        wait_for(lambda: len(topics.read(output)) == 2)
        wait_for(lambda: not worker.status().problems)
        assert replay_sketch(own, "s").sent == 1
        wait_for(lambda: worker.status().sketches["s"].replayed == 1)


def test_a_wrong_password_stops_a_worker_with_one_line(protected, tmp_path):
    variables = {
        "STREAMPROC_BROKER": protected.addresses["SASL_SSL"],
        "STREAMPROC_SECURITY__MECHANISM": "scram-sha-256",
        "STREAMPROC_SECURITY__USERNAME": USER,
        "STREAMPROC_SECURITY__PASSWORD": f"{PASSWORD}-mistyped",
        "STREAMPROC_SECURITY__CA_FILE": str(protected.certificates / "ca.pem"),
    }
    command, env = [*COMMAND, "worker", "--web-port", "0"], environment(tmp_path, **variables)
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode != 0
    assert "Authentication failed" in line
    assert PASSWORD not in line


def test_the_brokers_certificate_is_checked(protected):
    stranger = protected.certificates / "stranger.pem"
    by_another_name = protected.addresses["SASL_SSL"].replace("127.0.0.1", "localhost")
    for settings in (
        login(protected, "PLAIN", ca_file=stranger),
        login(protected, "PLAIN", ca_file=None),
        login(protected, "PLAIN").replace(broker=by_another_name),
    ):
        with pytest.raises(UnreachableError, match=r"certificate verify failed.*ca_file"):
            check_broker(settings, timeout=60)
    unchecked = login(protected, "PLAIN", check_hostname=False).replace(broker=by_another_name)
    assert check_broker(unchecked, timeout=60).brokers


def leak():
    raise RuntimeError(f"client_secret={PASSWORD} was refused")


@pytest.mark.parametrize(
    ("kind", "changes", "error", "words"),
    [
        ("OAUTHBEARER", {"oauth_callback": leak}, UnreachableError, "failed with RuntimeError"),
        ("OAUTHBEARER", {"oauth_callback": lambda: ""}, UnreachableError, "gave no token"),
        ("OAUTHBEARER", {"oauth_callback": lambda: ("t", 3600)}, UnreachableError, "has passed"),
        ("OAUTHBEARER", {"oauth_callback": lambda: PASSWORD}, UnreachableError, "invalid_token"),
        ("certificate", {"key_password": PASSWORD}, SettingsError, "check key_password"),
        ("certificate", {"key_password": None}, SettingsError, "check key_password"),
        ("PLAIN", {"ca_file": __file__}, SettingsError, "must be PEM"),
    ],
)
def test_a_failed_login_says_why(protected, kind, changes, error, words):
    with pytest.raises(error, match=words) as caught:
        check_broker(login(protected, kind, **changes), timeout=60)
    assert PASSWORD not in str(caught.value)
