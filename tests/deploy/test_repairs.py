"""The commands for repairs, taken from the manual."""

import re
import subprocess

import yaml

from harness.servers import BIN
from tests.deploy.manifests import ROOT, container, resources

MANUAL = (ROOT / "docs/deployment.md").read_text()


def test_the_idle_runner_keeps_its_storage_and_keys_and_no_probe_ends_it():
    runner = resources("self-contained", "Deployment")["runner"]
    [patch] = re.findall(r"--patch-file (\S+)", MANUAL)
    command = [BIN / "kubectl", "patch", "--local", "--filename=-", "--patch-file", ROOT / patch, "--output=yaml"]

    result = subprocess.run(command, input=yaml.safe_dump(runner), check=True, capture_output=True, text=True)

    kept = {key: value for key, value in container(runner["spec"]["template"]).items() if not key.endswith("Probe")}
    assert container(yaml.safe_load(result.stdout)["spec"]["template"]) == kept | {"command": ["sleep", "infinity"]}
