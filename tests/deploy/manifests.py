"""The rendered manifests, and what the image adds to them."""

import re
import subprocess
from functools import cache
from pathlib import Path

import yaml

from harness.servers import BIN

ROOT = Path(__file__).parents[2]
OVERLAYS = ("self-contained", "production")


@cache
def rendered(overlay):
    command = [BIN / "kubectl", "kustomize", ROOT / "deploy/kubernetes/overlays" / overlay]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def resources(overlay, *kinds):
    return {item["metadata"]["name"]: item for item in yaml.safe_load_all(rendered(overlay)) if item["kind"] in kinds}


def pods(overlay):
    return {name: item["spec"]["template"] for name, item in resources(overlay, "Deployment", "StatefulSet").items()}


def container(pod):
    [only] = pod["spec"]["containers"]
    return only


def port_of(pod, name):
    return {port["name"]: port["containerPort"] for port in container(pod)["ports"]}[name]


def plain_variables(pod):
    return {variable["name"]: variable["value"] for variable in container(pod)["env"] if "value" in variable}


def image_variables():
    last_stage = (ROOT / "deploy/Dockerfile").read_text().rpartition("\nFROM ")[2].replace("\\\n", " ")
    return dict(pair.split("=") for line in re.findall("^ENV (.*)", last_stage, re.MULTILINE) for pair in line.split())
