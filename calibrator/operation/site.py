"""A site's stations and storage, checked against its settings and opened for writing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from calibrator.core.errors import StoreError, UnavailableError
from calibrator.core.variables import Variable
from calibrator.operation.station_list import StationList, read_station_list
from calibrator.operation.zones import ZONES, Zone, open_zones
from calibrator.site.products import Product, products_of, stores_of
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.encoding import Json
from calibrator.store.folder import Folder, open_folder
from calibrator.store.lease import Lease
from calibrator.store.published import BACKTEST, PublishedStore


@dataclass(frozen=True)
class Site:
    """What the steps of a cycle work on. Only one from `open_site` may be written to."""

    settings: Settings
    listed: StationList
    archive: Archive
    zones: list[Zone]
    unsaved_zones: Json | None
    publish: Folder
    stores: dict[str, PublishedStore]  # by name: each product's, then the fields'

    @property
    def products(self) -> list[Product]:
        return products_of(self.settings)

    def zones_of(self, variable: Variable) -> list[Zone]:
        return [zone for zone in self.zones if variable in zone.networks]

    def save_zones(self) -> None:
        """Before anything is stored by zone."""
        if self.unsaved_zones:
            self.archive.write_record(ZONES, self.unsaved_zones)


def check_site(settings: Settings) -> None:
    """Raise now, before any server is started, if the stations or the storage do not fit the settings."""
    with suppress(UnavailableError):  # left to the retries
        archive, publish = open_folder(settings.storage.archive), open_folder(settings.storage.publish)
        _site(settings, read_station_list(settings.stations, archive), archive, publish)


@contextmanager
def open_site(settings: Settings) -> Iterator[Site]:
    """Hold the leases of the archive and of the published stores, waiting for another writer if there is one."""
    storage = settings.storage
    archive, publish = open_folder(storage.archive), open_folder(storage.publish)
    listed = read_station_list(settings.stations, archive)
    with Lease(archive, seconds=storage.lease_seconds), Lease(publish, seconds=storage.lease_seconds):
        yield _site(settings, listed, archive, publish)


def _site(settings: Settings, listed: StationList, folder: Folder, publish: Folder) -> Site:
    archive, products = Archive(folder), products_of(settings)
    zones = open_zones(settings, archive, listed.stations)
    stores = {name: PublishedStore(publish, name) for name in stores_of(settings)}
    for store in (stores[product.name] for product in products):
        if store.attributes.get("made_by") == BACKTEST:
            raise StoreError(f"{store.location} is a backtest's; move it away, or publish to another location")
        store.check_leads(settings.cycle.leads)
        store.check_sizes(ensemble_member=settings.cycle.members)
    return Site(settings, listed, archive, *zones, publish, stores)
