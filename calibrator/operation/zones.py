"""Which stations form each block, as the archive keeps it. Wind farms have blocks of their own for power."""

import xarray as xr

from calibrator.core.hours import format_hour, parse_hour
from calibrator.core.variables import Variable
from calibrator.engine.blocks import arrange
from calibrator.engine.inputs import to_sites
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive


def blocks_key(variable: Variable) -> str:
    return "farms.json" if variable.has_capacity else "blocks.json"


class SavedNetwork:
    """The saved blocks, with today's station list arranged into them."""

    def __init__(self, archive: Archive, stations: xr.Dataset, variable: Variable, block_size: int) -> None:
        self._archive, self._key = archive, blocks_key(variable)
        self._saved = archive.read_record(self._key)
        self.network = arrange(to_sites(stations, variable), block_size, self._saved)

    @property
    def learning_since(self) -> int | None:
        return parse_hour(self._saved["learning_since"]) if self._saved else None

    def save(self, first_origin: int) -> None:
        record = {"learning_since": format_hour(first_origin), **self._saved, **self.network.to_json()}
        if record != self._saved:
            self._archive.write_record(self._key, record)
            self._saved = record


def open_networks(settings: Settings, archive: Archive, stations: xr.Dataset) -> dict[Variable, SavedNetwork]:
    variables = settings.cycle.targets
    one_of_each = {blocks_key(variable): variable for variable in variables}
    saved = {key: SavedNetwork(archive, stations, one, settings.cycle.block_size) for key, one in one_of_each.items()}
    return {variable: saved[blocks_key(variable)] for variable in variables}
