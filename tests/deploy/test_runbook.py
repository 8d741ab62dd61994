"""The runbook's commands, taken from its text."""

import json
import os
import re
import subprocess

import yaml

from tests.deploy.manifests import ROOT, container, resources
from tests.servers import BIN
from tests.system.sites import SmallSite, storage_at

RUNBOOK = (ROOT / "ops/runbook.md").read_text()


def test_the_idle_runner_keeps_its_storage_and_keys_and_no_probe_ends_it():
    runner = resources("self-contained", "Deployment")["runner"]
    [patch] = re.findall(r"--patch-file (\S+)", RUNBOOK)
    command = [BIN / "kubectl", "patch", "--local", "--filename=-", "--patch-file", ROOT / patch, "--output=yaml"]

    result = subprocess.run(command, input=yaml.safe_dump(runner), check=True, capture_output=True, text=True)

    kept = {key: value for key, value in container(runner["spec"]["template"]).items() if not key.endswith("Probe")}
    assert container(yaml.safe_load(result.stdout)["spec"]["template"]) == kept | {"command": ["sleep", "infinity"]}


def test_a_deleted_item_is_read_again_and_the_other_notes_stay(tmp_path):
    site, archive = SmallSite(tmp_path), tmp_path / "archive"
    site.publish_here(site.origins[0], {})
    item, before = max((archive / "runs").iterdir()), json.loads((archive / "index.json").read_text())
    whole = item.read_bytes()
    item.unlink()
    [command] = re.findall("```sh\n(.*?)```", RUNBOOK, re.DOTALL)

    subprocess.run(["sh", "-c", command], env=storage_at(tmp_path) | {"PATH": f"{BIN}:{os.defpath}"}, check=True)

    assert json.loads((archive / "index.json").read_text())["notes"].keys() == before["notes"].keys()
    site.publish_here(site.origins[1], {})
    assert item.read_bytes() == whole
