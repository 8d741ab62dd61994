"""What a schema cannot see: that the parts refer to each other, and that nothing is open."""

import re
import subprocess
import tomllib
from itertools import product

import pytest
import yaml

from calibrator.site.loading import load_settings
from flows.environment import NO_TELEMETRY
from flows.serving import schedules
from harness.servers import BIN
from tests.deploy.manifests import (
    OVERLAYS,
    ROOT,
    container,
    image_variables,
    plain_variables,
    pods,
    port_of,
    rendered,
    resources,
)

IMAGE = "calibrator:" + tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
SECRET = re.compile("PASSWORD|TOKEN|AUTH|KEY")
CONNECTIONS = {
    ("prefect", "postgres", 5432),
    ("runner", "prefect", 4200),
    ("runner", "dask-scheduler", 8786),
    ("dask-worker", "dask-scheduler", 8786),
    ("dask-scheduler", "dask-worker", 8788),
    ("dask-worker", "dask-worker", 8788),
}


@pytest.fixture(params=OVERLAYS)
def overlay(request):
    return request.param


@pytest.fixture(scope="module")
def compose():
    return yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())


@pytest.mark.slow
def test_the_schemas_accept_every_resource(overlay, tmp_path):
    (tmp_path / "all.yaml").write_text(rendered(overlay))
    command = [BIN / "kubernetes-validate", "--strict", "-k", "1.32", tmp_path / "all.yaml"]

    result = subprocess.run(command, capture_output=True, text=True)

    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(" passed for ") == len(list(yaml.safe_load_all(rendered(overlay))))  # none is unknown


def test_pods_are_restricted_probed_and_limited(overlay):
    [namespace] = resources(overlay, "Namespace").values()
    assert namespace["metadata"]["labels"]["pod-security.kubernetes.io/enforce"] == "restricted"
    assert set(pods(overlay)) == {"postgres", "prefect", "dask-scheduler", "dask-worker", "runner"}
    for pod in pods(overlay).values():
        spec, own = pod["spec"], container(pod)
        assert spec["securityContext"]["runAsNonRoot"]
        assert spec["securityContext"]["runAsUser"] > 0
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert spec["automountServiceAccountToken"] is spec["enableServiceLinks"] is False
        assert not {"hostNetwork", "hostPID", "hostIPC", "initContainers"} & set(spec)
        assert all({"emptyDir", "configMap", "persistentVolumeClaim"} & set(volume) for volume in spec["volumes"])
        assert own["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert "/tmp" in [mount["mountPath"] for mount in own["volumeMounts"]]
        assert {"startupProbe", "readinessProbe", "livenessProbe"} <= set(own)
        assert set(own["resources"]["requests"]) == set(own["resources"]["limits"]) == {"cpu", "memory"}


def test_references_resolve(overlay):
    for name, service in resources(overlay, "Service").items():
        [port], pod = service["spec"]["ports"], pods(overlay)[name]
        assert service["spec"].get("type", "ClusterIP") == "ClusterIP"
        assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
        assert port_of(pod, port["targetPort"]) == port["port"]
    for workload in resources(overlay, "Deployment", "StatefulSet").values():
        pod = workload["spec"]["template"]
        claims = [claim["metadata"] for claim in workload["spec"].get("volumeClaimTemplates", [])]
        volumes = {volume["name"] for volume in pod["spec"]["volumes"] + claims}
        assert {mount["name"] for mount in container(pod)["volumeMounts"]} == volumes
        assert workload["spec"]["selector"]["matchLabels"].items() <= pod["metadata"]["labels"].items()


def test_secrets_are_references_and_dask_has_none(overlay):
    documented = (ROOT / "docs/deployment.md").read_text()
    assert not resources(overlay, "Secret")
    for name, pod in pods(overlay).items():
        assert not list(filter(SECRET.search, plain_variables(pod)))
        for variable in container(pod)["env"]:
            if reference := variable.get("valueFrom", {}).get("secretKeyRef"):
                assert not name.startswith("dask")
                assert reference["key"] in documented


def test_only_the_needed_connections_are_allowed(overlay):
    policies = [policy["spec"] for policy in resources(overlay, "NetworkPolicy").values()]
    labels = {name: pod["metadata"]["labels"] for name, pod in pods(overlay).items()}
    assert any(not policy["podSelector"] and policy["policyTypes"] == ["Ingress", "Egress"] for policy in policies)

    allowed, outside = {"ingress": set(), "egress": set()}, set()
    for policy, (direction, side) in product(policies, (("ingress", "from"), ("egress", "to"))):
        for own, rule in product(_selected(policy["podSelector"], labels), policy.get(direction, [])):
            assert rule[side], "an empty list allows everything"
            for peer, port in product(rule[side], (port["port"] for port in rule["ports"])):
                if list(peer) != ["podSelector"]:
                    outside.add((own, direction, port))
                    continue
                for other in _selected(peer["podSelector"], labels):
                    allowed[direction].add((other, own, port) if direction == "ingress" else (own, other, port))

    assert allowed["ingress"] == allowed["egress"] == CONNECTIONS
    assert outside == {("runner", "ingress", 9464), ("runner", "egress", 443)} | {(own, "egress", 53) for own in labels}


def _selected(selector, labels):
    return [name for name, own in labels.items() if selector.get("matchLabels", {}).items() <= own.items()]


def test_one_image_one_runner_and_at_least_two_workers(overlay):
    deployments = {name: item["spec"] for name, item in resources(overlay, "Deployment").items()}
    assert {container(spec["template"])["image"] for spec in deployments.values()} == {IMAGE}
    assert {spec["strategy"]["type"] for spec in deployments.values()} == {"Recreate"}  # releases never meet
    workers = deployments.pop("dask-worker")
    assert {spec["replicas"] for spec in deployments.values()} == {1}
    if scaler := resources(overlay, "HorizontalPodAutoscaler").get("dask-worker"):
        assert "replicas" not in workers  # or each `apply` would undo the scaling
        assert scaler["spec"]["scaleTargetRef"]["name"] == "dask-worker"
        assert 2 <= scaler["spec"]["minReplicas"] < scaler["spec"]["maxReplicas"]
    else:
        assert workers["replicas"] >= 2


def test_the_example_site_loads_and_stores_where_it_can_write(overlay, tmp_path):
    runner, [(name, site)] = pods(overlay)["runner"], resources(overlay, "ConfigMap").items()
    assert {"name": "site", "configMap": {"name": name}} in runner["spec"]["volumes"]
    (tmp_path / "site.toml").write_text(site["data"]["site.toml"])

    settings = load_settings(tmp_path / "site.toml", plain_variables(runner))

    assert schedules(settings) == {"ingest": "0 0,7,12,19 * * *", "cycle": "20 0,12 * * *"}
    assert settings.serve.metrics_port == port_of(runner, "metrics")
    mounts = [mount["mountPath"] + "/" for mount in container(runner)["volumeMounts"] if mount["name"] == "data"]
    assert all(place.startswith(("s3://", *mounts)) for place in (settings.storage.archive, settings.storage.publish))


def test_the_image_is_clean_quiet_and_not_root():
    result = subprocess.run([BIN / "hadolint", ROOT / "deploy/Dockerfile"], capture_output=True, text=True)

    assert result.returncode == 0, result.stdout
    assert NO_TELEMETRY.items() <= image_variables().items()
    [user] = re.findall(r"^USER (\d+)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    assert int(user) == pods("production")["runner"]["spec"]["securityContext"]["runAsUser"]


def test_compose_runs_what_the_manifests_run(compose):
    manifests = pods("self-contained")
    assert set(compose["services"]) == set(manifests)
    for name, service in compose["services"].items():
        own = container(manifests[name])
        assert service["image"] == own["image"]
        assert service.get("command", [])[:2] == own.get("command", [])[:2]
        for variable, value in plain_variables(manifests[name]).items():
            assert variable == "PGDATA" or value in service["environment"][variable]


def test_compose_opens_nothing_beyond_the_machine_and_holds_no_secret(compose):
    assert compose["networks"]["inside"] == {"internal": True}
    for name, service in compose["services"].items():
        assert service["read_only"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert name in ("prefect", "runner") or service["networks"] == ["inside"]
        secrets = [value for key, value in service.get("environment", {}).items() if SECRET.search(key)]
        assert all(value is None or re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)
