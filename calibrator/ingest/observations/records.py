"""What is asked of a reader, and the readings that it finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.variables import VARIABLES, Variable
from calibrator.ingest.observations.settings import ObservationSettings
from calibrator.ingest.tables.grid import Indices

Values = dict[str, NDArray[np.floating]]


@dataclass(frozen=True)
class Request:
    """What to read from a file, and what is known beside it."""

    settings: ObservationSettings
    variables: Sequence[Variable]  # a file needs one of them
    listed: frozenset[str] = frozenset()  # the ids of the station list, if there is one
    station: str | None = None  # given for this very file, so it counts for more than the file's name
    alone: bool = False  # the source has no other file
    capacities: Mapping[str, float] = field(default_factory=dict)  # MW, of the listed farms

    @property
    def wanted(self) -> list[Variable]:
        """The variables, and then their companions."""
        companions = (VARIABLES[name] for variable in self.variables for name in variable.companions)
        return list(dict.fromkeys([*self.variables, *companions]))

    def knows(self, station: str) -> bool:
        """Whether it is listed, or a turbine of a farm."""
        return station in self.listed or any(self.settings.turbines(farm, [station]) for farm in self.settings.farms)


@dataclass(frozen=True)
class Records:
    """One entry for each reading of a file. An entry with no time (NaN) or no station (-1) has been reported."""

    name: str
    ids: list[str]
    stations: Indices  # into `ids`
    hours: NDArray[np.float64]  # since 1970, with their fractions
    values: Values
    place: Callable[[int], str]
    per: Mapping[str, str] = field(default_factory=dict)  # of each variable's `Unit`
    running: frozenset[str] = frozenset()  # the sums that each report counts from the last routine one
    at_start: bool = False  # the file says that it stamps the start of each interval
    duplicates: str | None = None  # which counts in this kind of file, unless the settings say
    holds: Sequence[str] = ()  # the names of all its columns

    def settled(self, variable: str, entries: Indices, keys: Indices, settings: ObservationSettings) -> Indices:
        """Which of these entries count, one for each key. An empty value contradicts nothing."""
        rule = settings.duplicates or self.duplicates
        table = pd.DataFrame({"key": keys, "value": self.values[variable][entries].astype(np.float32)}).dropna()
        kept = table.drop_duplicates("key", keep=rule or "first")
        others = table.drop_duplicates().drop(kept.index, errors="ignore")
        if rule or not len(others):
            return kept.index.to_numpy()
        first, second = entries[kept.index[kept.key == others.key.iloc[0]][0]], entries[others.index[0]]
        both = " and ".join(f"{self.values[variable][entry]:g} ({self.place(entry)})" for entry in (first, second))
        moment = np.datetime64(round(60 * self.hours[first]), "m")
        advice = f'Remove the wrong rows, or {settings.advice("duplicates", "last")} (or "first")'
        if len(others) > max(3, len(kept) / 2):  # too many for corrections
            advice = f"If a column tells such rows apart, {settings.advice('columns.station', 'its name')}"
        elif not settings.timezone and str(moment)[5:7] in ("03", "04", "10", "11") and str(moment)[11:13] < "04":
            advice = f"If the clocks went back then, {settings.advice('timezone', 'Europe/Paris')}. Otherwise: {advice}"
        raise InputError(
            f"{self.name}: duplicates disagree: station {self.ids[self.stations[first]]!r} at "
            f"{str(moment).removesuffix(':00')} UTC has a {variable} of {both}; {len(others):,} in all. {advice}"
        )
