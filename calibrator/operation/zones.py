"""A large network is cut into zones, and a cycle holds one at a time. Each has its own inputs, blocks and state."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from calibrator.core.hours import format_hour, parse_hour
from calibrator.core.sites import Sites
from calibrator.core.variables import Variable
from calibrator.engine.blocks import arrange, arrange_zones
from calibrator.engine.inputs import to_sites
from calibrator.operation.checkpoints import Checkpoints
from calibrator.site.products import products_of
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.encoding import Json

ZONES, BLOCKS, FARMS = "zones.json", "blocks.json", "farms.json"  # wind farms have blocks of their own for power


class SavedNetwork:
    """The saved blocks, with today's stations arranged into them."""

    def __init__(self, archive: Archive, key: str, sites: Sites, block_size: int) -> None:
        self._archive, self._key = archive, key
        self._saved = archive.read_record(key)
        self.network = arrange(sites, block_size, self._saved)

    @property
    def learning_since(self) -> int | None:
        return parse_hour(self._saved["learning_since"]) if self._saved else None

    def save(self, first_origin: int) -> None:
        record = {"learning_since": format_hour(first_origin), **self._saved, **self.network.to_json()}
        if record != self._saved:
            self._archive.write_record(self._key, record)
            self._saved = record


@dataclass(frozen=True)
class Zone:
    settings: Settings
    archive: Archive  # its own part
    sites: Sites  # its listed stations
    networks: dict[Variable, SavedNetwork]  # for the variables that are forecast at any of them
    checkpoints: dict[str, Checkpoints]  # by product


def open_zones(settings: Settings, archive: Archive, stations: xr.Dataset) -> tuple[list[Zone], Json | None]:
    """The zones with a listed station; and their record, if it must be saved before anything is stored by zone."""
    for variable in settings.cycle.targets:
        to_sites(stations, variable)  # raises if there are none
    sites, saved = to_sites(stations), archive.read_record(ZONES).get("blocks")
    arranged = arrange_zones(sites, saved or _as_one_zone(archive))
    zones = [
        _zone(settings, archive.zone(number), sites.take(listed))
        for number, members in enumerate(arranged.blocks)
        if len(listed := np.sort(members[members < arranged.listed]))
    ]
    record = arranged.to_json() if len(arranged.blocks) > 1 else None
    return zones, record if record and record["blocks"] != saved else None


def _as_one_zone(archive: Archive) -> list[Json]:
    """A site that has begun keeps its stations in the first zone."""
    blocks = [block for key in (BLOCKS, FARMS) for block in archive.read_record(key).get("blocks", [])]
    places = {one: at for block in blocks for one, at in zip(block["stations"], block["places"], strict=True)}
    return [{"stations": list(places), "places": list(places.values()), "parent": None}] if places else []


def _zone(settings: Settings, archive: Archive, sites: Sites) -> Zone:
    places = {BLOCKS: sites, FARMS: sites.take(sites.capacity > 0)}
    keys = {variable: FARMS if variable.has_capacity else BLOCKS for variable in settings.cycle.targets}
    size = settings.cycle.block_size
    saved = {key: SavedNetwork(archive, key, places[key], size) for key in set(keys.values()) if len(places[key])}
    networks = {variable: saved[key] for variable, key in keys.items() if key in saved}
    checkpoints = {one.name: Checkpoints(archive, one) for one in products_of(settings) if one.variable in networks}
    return Zone(settings, archive, sites, networks, checkpoints)
