"""The demo: real cycles on a simulated site."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrator.core.errors import SettingsError
from calibrator.core.hours import parse_hour
from calibrator.core.naming import Names, store_name
from calibrator.engine.observed import read_observed
from calibrator.operation.new_site import SITE_FILE, is_simulated, write_simulated_site
from calibrator.operation.upkeep import REPORTS
from calibrator.site.loading import load_settings
from calibrator.site.products import products_of
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.folder import Folder, open_folder
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LEVELS
from calibrator.verify.tally import Tally
from flows.jobs import backfill

DAYS, FARMS = 16, 4
FIRST_CYCLE, LAST_CYCLE = "2024-01-14T00", "2024-01-17T00"


@dataclass(frozen=True)
class Demo:
    config: str
    report: str
    stores: dict[str, str]
    scores: dict[str, dict[str, float]]  # simulated; as in a backtest's result


def demo(folder: str | Path = "demo") -> Demo:
    """Simulate a site as Eta GRIB2 and INMET files, and publish seven cycles. An earlier demo's folder is reused."""
    earlier = open_folder(folder)
    config = f"{earlier.name}/{SITE_FILE}"
    if not (earlier.exists(SITE_FILE) and is_simulated(config)):
        config = write_simulated_site(folder, days=DAYS, farms=FARMS)
    settings = load_settings(config)
    if settings.storage != load_settings(config, environment={}).storage:
        raise SettingsError(
            "CALIBRATOR_STORAGE__* is set, and simulated forecasts must not reach real storage; unset it"
        )
    backfill(config, FIRST_CYCLE, LAST_CYCLE)
    publish = open_folder(settings.storage.publish)
    locations = {
        name.removesuffix(".zarr"): f"{publish.name}/{name}" for name in publish.names("") if name.endswith(".zarr")
    }
    return Demo(config, f"{publish.name}/{REPORTS}/latest.html", locations, _scores(settings, publish))


def _scores(settings: Settings, publish: Folder) -> dict[str, dict[str, float]]:
    archive, first, tallies = Archive(open_folder(settings.storage.archive)), parse_hour(FIRST_CYCLE), {}
    for product in products_of(settings):
        store, variable, names = PublishedStore(publish, product.name), product.variable, Names.of(product.variable)
        hours = np.add.outer(store.origins, store.read("lead_time"))
        read = read_observed(archive, store.read("station"), first, int(hours.max()), variable)
        observed = read[variable.name].values[hours - first]
        if names.raw in store.arrays:
            tallies[store_name("nwp", variable)] = Tally.of_point(store.read(names.raw), observed)
        tallies[product.name] = Tally.of(store.read(names.quantile), LEVELS, observed)
    return {name: tally.scores() for name, tally in tallies.items()}
