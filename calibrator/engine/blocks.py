"""Compact groups of stations. A station never changes its block, even while it is off the list."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from calibrator.core.sites import Sites

ZONE_STATIONS = 10_000  # a zone begins with at most so many, and has room for twice that


@dataclass(frozen=True)
class Network:
    sites: Sites  # the listed stations, then those that have left the list
    listed: int
    blocks: tuple[NDArray[np.intp], ...]  # each block's places in `sites`, in order of joining
    parents: tuple[int | None, ...]  # the block whose knowledge a later block starts from
    zones: tuple[int, ...] = ()  # each block's, if they are not all in one

    def to_json(self) -> dict[str, Any]:
        """Positions are kept for the day that a station leaves the list, and in a network of farms capacities too."""
        places = np.stack([self.sites.latitude, self.sites.longitude, self.sites.capacity], axis=1)
        places = places if (self.sites.capacity > 0).all() else places[:, :2]
        return {
            "blocks": [
                {"stations": self.sites.ids[block].tolist(), "places": places[block].tolist(), "parent": parent}
                for block, parent in zip(self.blocks, self.parents, strict=True)
            ]
        }


def arrange(listed: Sites, size: int, saved: dict[str, Any] | None = None) -> Network:
    """Keep the saved blocks. A new station joins its nearest neighbour's block, or if that is full, its child."""
    before = (saved or {}).get("blocks", [])
    sites = _with_departed(listed, before)
    place = {station: at for at, station in enumerate(sites.ids.tolist())}
    blocks = [[place.pop(station) for station in block["stations"]] for block in before]
    parents = [block["parent"] for block in before]
    newcomers = [place[station] for station in sorted(place)]  # by id, so that the list's order does not matter
    positions = sites.positions

    homeless: dict[int | None, list[int]] = defaultdict(list)
    for station, nearest in zip(newcomers, _nearest_blocks(newcomers, blocks, positions), strict=True):
        family = (
            [] if nearest is None else [nearest, *(child for child, parent in enumerate(parents) if parent == nearest)]
        )
        home = next((blocks[number] for number in family if len(blocks[number]) < size), None)
        (homeless[nearest] if home is None else home).append(station)
    for parent, stations in homeless.items():
        groups = _split(stations, positions, -(-len(stations) // size))
        blocks += groups
        parents += [parent] * len(groups)
    return Network(sites, len(listed), tuple(np.array(block, dtype=np.intp) for block in blocks), tuple(parents))


def arrange_zones(listed: Sites, saved: list[dict[str, Any]]) -> Network:
    """Zones are cut and joined as blocks are, only larger."""
    return arrange(listed, ZONE_STATIONS * (2 if saved else 1), {"blocks": saved})


def arrange_across_zones(listed: Sites, zones: NDArray[np.intp], size: int) -> Network:
    """The blocks that each zone would form by itself, as one network. `zones` has each station's."""
    members = [np.flatnonzero(zones == zone) for zone in range(zones.max() + 1)]
    blocks = [
        (own[block], zone) for zone, own in enumerate(members) for block in arrange(listed.take(own), size).blocks
    ]
    places, numbers = zip(*blocks, strict=True)
    return Network(listed, len(listed), places, (None,) * len(blocks), numbers)


def _nearest_blocks(stations: list[int], blocks: list[list[int]], positions: NDArray[np.float64]) -> list[int | None]:
    if not blocks or not stations:
        return [None] * len(stations)
    owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return list(owner[KDTree(positions[np.concatenate(blocks)]).query(positions[stations])[1]].tolist())


def _split(stations: list[int], positions: NDArray[np.float64], parts: int) -> list[list[int]]:
    """Cut across the longest axis, again and again, into parts of nearly equal size."""
    if parts <= 1:
        return [stations] * parts
    points = positions[stations]
    axis = np.linalg.eigh(np.cov(points.T)).eigenvectors[:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])  # an eigenvector's sign is arbitrary
    order = np.argsort(points @ axis, kind="stable")
    cut = len(stations) * (parts // 2) // parts
    near, far = ([stations[at] for at in np.sort(side)] for side in (order[:cut], order[cut:]))
    return _split(near, positions, parts // 2) + _split(far, positions, parts - parts // 2)


def _with_departed(listed: Sites, blocks: list[dict[str, Any]]) -> Sites:
    present = set(listed.ids.tolist())
    departed = {
        station: place
        for block in blocks
        for station, place in zip(block["stations"], block["places"], strict=True)
        if station not in present
    }
    if not departed:
        return listed
    latitude, longitude, capacity = np.transpose([[*place, np.nan][:3] for place in departed.values()])
    return Sites(
        np.concatenate([listed.ids, list(departed)]),
        np.concatenate([listed.latitude, latitude]),
        np.concatenate([listed.longitude, longitude]),
        np.pad(listed.elevation, (0, len(departed)), constant_values=np.nan),
        np.pad(listed.roughness, ((0, len(departed)), (0, 0), (0, 0)), constant_values=np.nan),
        np.concatenate([listed.capacity, capacity]),
    )
