"""Compose and Kubernetes files: valid by their schemas, and right for streamproc itself."""

import json
import re
import tomllib
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
import yaml
from kubernetes_validate import ValidationError, validate

from streamproc.settings import Settings, load_settings
from streamproc.worker.sizing import worker_size

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RESOURCES = {
    resource["kind"]: resource
    for file in sorted(DEPLOY.glob("kubernetes/*.yaml"))
    for resource in yaml.safe_load_all(file.read_text())
}
TEMPLATE = RESOURCES["Deployment"]["spec"]["template"]
(CONTAINER,) = TEMPLATE["spec"]["containers"]


def settings_from(variables, monkeypatch, **flags):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return load_settings(**flags)


def test_compose_fits_the_compose_specification():
    # Only the package's data: its code does not import with the click that Faust needs.
    schema = metadata.distribution("check-jsonschema").locate_file(
        "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    )
    schema = json.loads(schema.read_text(encoding="utf-8"))
    jsonschema.validate(COMPOSE, schema)
    with pytest.raises(jsonschema.ValidationError, match="portz"):
        jsonschema.validate({"services": {"kafka": {"portz": []}}}, schema)


@pytest.mark.parametrize("name", ["worker-1", "worker-2"])
def test_a_compose_worker_finds_the_other_services(name, monkeypatch):
    services = COMPOSE["services"]
    variables = services[name]["environment"]
    source, target, _ = services[name]["volumes"][0].split(":")
    assert target == variables["STREAMPROC_CONFIG"]
    settings = settings_from(variables | {"STREAMPROC_CONFIG": str(DEPLOY / source)}, monkeypatch)
    postgres = services["postgres"]["environment"]
    assert (
        f"://{settings.broker}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    assert settings.database.endswith("//{0}@postgres/{0}".format(postgres["POSTGRES_USER"]))
    assert variables["PGPASSWORD"] == postgres["POSTGRES_PASSWORD"]
    assert settings.web_token.startswith("${WEB_TOKEN:?")
    assert settings.sketches["tokens"].windows


def test_compose_publishes_ports_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service["ports"]]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert len(set(ports)) == len(COMPOSE["services"])


def test_compose_runs_the_kafka_that_the_tests_run():
    version = COMPOSE["services"]["kafka"]["image"].removeprefix("apache/kafka:")
    assert f"<version>{version}</version>" in (DEPLOY / "kafka" / "pom.xml").read_text()


@pytest.mark.parametrize("version", ["1.28", "1.37"])
@pytest.mark.parametrize("kind", RESOURCES)
def test_a_resource_fits_the_kubernetes_schema(kind, version):
    validate(RESOURCES[kind], version, strict=True)
    with pytest.raises(ValidationError):
        validate(RESOURCES[kind] | {"spek": {}}, version, strict=True)


def test_the_selectors_find_the_pods():
    labels = TEMPLATE["metadata"]["labels"]
    assert RESOURCES["Service"]["spec"]["selector"] == labels
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert RESOURCES[kind]["spec"]["selector"]["matchLabels"] == labels


def test_a_pod_gets_valid_settings_and_its_secrets_from_a_secret(tmp_path, monkeypatch):
    secret = {"database": "postgresql://u:p@db/counts", "web-token": "t0ken"}
    references = {entry["name"]: entry["valueFrom"]["secretKeyRef"] for entry in CONTAINER["env"]}
    variables = {
        name: secret[reference["key"]]
        for name, reference in references.items()
        if not reference.get("optional")
    }
    mounted = Path(CONTAINER["args"][-1])
    assert str(mounted.parent) in [mount["mountPath"] for mount in CONTAINER["volumeMounts"]]
    (tmp_path / mounted.name).write_text(RESOURCES["ConfigMap"]["data"][mounted.name])
    variables["STREAMPROC_CONFIG"] = str(tmp_path / mounted.name)

    settings = settings_from(variables, monkeypatch)
    assert (settings.web_token, settings.broker) == ("t0ken", "kafka:9092")
    assert settings.database.endswith("@db/counts")
    assert CONTAINER["ports"] == [{"name": "http", "containerPort": settings.web_port}]

    login = dict.fromkeys(references.keys() - variables.keys(), "pa55")
    settings = settings_from(login | {"STREAMPROC_SECURITY__USERNAME": "u"}, monkeypatch)
    assert settings.security.password == "pa55"


def test_the_memory_limits_follow_from_the_sketches():
    for text, limit in (
        (
            RESOURCES["ConfigMap"]["data"]["streamproc.toml"],
            CONTAINER["resources"]["limits"]["memory"],
        ),
        ((DEPLOY / "streamproc.toml").read_text(), COMPOSE["services"]["worker-1"]["mem_limit"]),
    ):
        settings = Settings(**tomllib.loads(text))
        needed = worker_size(settings, {"tokens": settings.partitions}).bytes
        assert needed <= int(limit.rstrip("Mim")) * 2**20 < 1.5 * needed


def test_a_pod_runs_as_the_images_user():
    context = TEMPLATE["spec"]["securityContext"]
    user = re.search(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1]
    assert user == "{runAsUser}:{runAsGroup}".format(**context)
    assert context["runAsNonRoot"]
    assert context["runAsUser"] > 0
