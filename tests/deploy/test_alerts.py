import re
import shutil
import subprocess

import pytest
import yaml

from calibrator.site.settings import ServeSettings
from flows.metrics import Monitor
from tests.deploy.manifests import ROOT
from tests.system.sites import LiveSite

ALERTS = ROOT / "ops/alerts.yaml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
HOURS = 16 * 24
WELL = {
    "up": 1,
    "calibrator_runner_polling": 1,
    "calibrator_status_readable": 1,
    "calibrator_disk_free_bytes": 90,
    "calibrator_disk_size_bytes": 100,
    "calibrator_store_fresh": 1,
    "calibrator_store_failures": 0,
    "calibrator_stations_reporting_ratio": 0.8,
    "calibrator_warnings": 0,
    "calibrator_recent_coverage_ratio": 0.89,
    "calibrator_recent_crps": 0.5,
    "calibrator_recent_pairs": 30000,
    "calibrator_stage_seconds": 5,
}
TROUBLES = [
    ({}, None),
    ({"up": 0}, "CalibratorDown"),
    ({"up": "_"}, "CalibratorDown"),
    ({"calibrator_runner_polling": 0}, "CalibratorNotPolling"),
    ({"calibrator_status_readable": 0}, "CalibratorStorageUnreadable"),
    ({"calibrator_disk_free_bytes": 5}, "CalibratorDiskFilling"),
    ({"calibrator_disk_free_bytes": "88-1"}, "CalibratorDiskFilling"),
    ({"calibrator_disk_free_bytes": 48}, None),
    ({"calibrator_store_fresh": 0}, "CalibratorCycleLate"),
    ({"calibrator_store_failures": 1}, "CalibratorModelFailed"),
    ({"calibrator_stations_reporting_ratio": 0.3}, "CalibratorFewStations"),
    ({"calibrator_warnings": 2}, "CalibratorInputWarnings"),
    ({"calibrator_recent_coverage_ratio": 0.7}, "CalibratorMiscalibrated"),
    ({"calibrator_recent_coverage_ratio": 0.995}, "CalibratorMiscalibrated"),
    ({"calibrator_recent_crps": 0.9}, "CalibratorCrpsRose"),
    ({"calibrator_recent_coverage_ratio": 0.7, "calibrator_recent_crps": 0.9, "calibrator_recent_pairs": 50}, None),
    ({"calibrator_stage_seconds": 2000}, "CalibratorCycleSlow"),
]


def test_every_metric_in_a_rule_is_exported_and_every_exported_one_is_documented(tmp_path):
    site = LiveSite(tmp_path)
    for origin in site.origins[1:]:
        site.publish_here(origin, {})

    exported = {family.name for family in Monitor(site.config, ServeSettings()).collect() if family.samples}

    assert set(re.findall(r"calibrator_\w+", ALERTS.read_text())) <= exported
    assert set(re.findall(r"`(calibrator_\w+)", (ROOT / "docs/deployment.md").read_text())) == exported


def test_every_alert_leads_to_a_section_of_the_runbook():
    headings = re.findall("^## (.*)", (ROOT / "ops/runbook.md").read_text(), re.MULTILINE)
    sections = {f"ops/runbook.md#{heading.lower().replace(' ', '-')}" for heading in headings}

    assert {rule["annotations"]["runbook"] for rule in RULES.values()} <= sections


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Debian's package prometheus")
def test_each_trouble_fires_its_alert_and_no_other(tmp_path):
    assert {alert for _, alert in TROUBLES} == {None, *RULES}
    cases = [_case(changes, alert) for changes, alert in TROUBLES]
    plan = {"rule_files": [str(ALERTS)], "evaluation_interval": "1h", "tests": cases}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))

    for command in (["check", "rules", "--lint-fatal", ALERTS], ["test", "rules", tmp_path / "plan.yaml"]):
        result = subprocess.run(["promtool", *command], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def _case(changes, alert):
    """All is well for 14 days, and then things change for two."""
    series = [
        {"series": name + '{job="calibrator"}', "values": f"{well}x{HOURS - 48} {changes.get(name, well)}x48"}
        for name, well in WELL.items()
    ]
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{HOURS}h",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
    }
    return {"interval": "1h", "input_series": series, "promql_expr_test": [firing]}
