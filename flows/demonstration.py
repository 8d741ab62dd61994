"""The demo: real cycles on a simulated site."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrator.core.errors import SettingsError
from calibrator.core.hours import parse_hour
from calibrator.engine.observed import read_observed
from calibrator.operation.new_site import SITE_FILE, is_simulated, write_simulated_site
from calibrator.report.publishing import REPORTS
from calibrator.site.loading import load_settings
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LEVELS
from calibrator.verify.tally import Tally
from flows.jobs import backfill

DAYS = 16
FIRST_CYCLE, LAST_CYCLE = "2024-01-14T00", "2024-01-17T00"


@dataclass(frozen=True)
class Demo:
    config: str
    report: str
    stores: dict[str, str]
    scores: dict[str, dict[str, float]]  # simulated; by model, and "nwp" for the raw ensemble mean


def demo(folder: str | Path = "demo") -> Demo:
    """Simulate a site as Eta GRIB2 and INMET files, and publish seven cycles. An earlier demo's folder is reused."""
    earlier = open_folder(folder)
    config = f"{earlier.name}/{SITE_FILE}"
    if not (earlier.exists(SITE_FILE) and is_simulated(config)):
        config = write_simulated_site(folder, days=DAYS)
    settings = load_settings(config)
    if settings.storage != load_settings(config, environment={}).storage:
        raise SettingsError(
            "CALIBRATOR_STORAGE__* is set, and simulated forecasts must not reach real storage; unset it"
        )
    backfill(config, FIRST_CYCLE, LAST_CYCLE)
    publish = open_folder(settings.storage.publish)
    stores = {name: PublishedStore(publish, name) for name in settings.cycle.models}
    locations = {
        name.removesuffix(".zarr"): f"{publish.name}/{name}" for name in publish.names("") if name.endswith(".zarr")
    }
    return Demo(config, f"{publish.name}/{REPORTS}/latest.html", locations, _scores(settings, stores))


def _scores(settings: Settings, stores: dict[str, PublishedStore]) -> dict[str, dict[str, float]]:
    any_store, first = next(iter(stores.values())), parse_hour(FIRST_CYCLE)
    hours = np.add.outer(any_store.origins, any_store.read("lead_time"))
    archive = Archive(open_folder(settings.storage.archive))
    observed = read_observed(archive, any_store.read("station"), first, int(hours.max())).wind_speed.values[
        hours - first
    ]
    tallies = {name: Tally.of(store.read("wind_speed_quantile"), LEVELS, observed) for name, store in stores.items()}
    raw = Tally.of_point(any_store.read("nwp_wind_speed"), observed)
    return {name: tally.scores() for name, tally in {"nwp": raw, **tallies}.items()}
