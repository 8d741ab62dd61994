"""A header and the rows below it, with the means to complain about a cell by its place."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import quoted, some_quoted, squash
from calibrator.ingest import limits
from calibrator.ingest.decoding import LOST, NOT_WESTERN
from calibrator.ingest.tables import layouts
from calibrator.ingest.tables.grid import NULL, Cells, Grid, Indices, Mask
from calibrator.ingest.tables.ids import AN_ID, is_station_id, station_id
from calibrator.ingest.tables.labels import Label, edited, matching
from calibrator.ingest.tables.sensors import at_its_height, is_sensor
from calibrator.ingest.tables.settings import TableSettings
from calibrator.ingest.tables.stamps import parse_stamp

TOTALS = {"total", "totals", "grandtotal", "grandtotals", "totalgeral", "mean", "average"}
TOTALS_OR_NAMES = {"sum", "soma", "media"}
UNIT_LIKE = re.compile(
    r"|m|ms1?|mps|kmh1?|kph|mph|kt?s?|kn(ots?)?|ft|feet|deg\w*|graus|[cf]|h?pa|utc|ts|units?|yr|yyyy\w*"
)
FRACTION = re.compile(r"(?m)^[-+−]?(?![1-9]\d{0,2}[.,]\d{3}$)\d*([.,])\d+$")
MELTED = "variable(name)?|parameter|element|signal|quantity", "value|valor", "units?"
SHARED_ROLES = "name", "station"  # one column may have both
MOST_VARIABLES = 1000
LARGE_CELLS = 10_000  # more than the hours of a year, whose few distinct texts are read faster one by one

log = logging.getLogger(__name__)


def header_texts(grid: Grid, row: int) -> tuple[str, ...]:
    """Some providers write the header as a comment."""
    first, *others = grid.row(row)
    return (first.lstrip("# ") or first, *others)


class Table:
    def __init__(self, name: str, grid: Grid, header: int, settings: TableSettings, strict: bool) -> None:
        limits.check_limit(name, int(grid.widths[header]), limits.MAX_TABLE_COLUMNS, "columns")
        self.name, self.grid, self.settings, self.strict = name, grid, settings, strict
        self.problems: list[str] = []
        self._warned = False
        self._named = [name for _, name in getattr(settings, "columns", ()) if name]  # these have no other role
        self.titles = [cells for row in range(header) if (cells := list(filter(None, grid.row(row))))]
        names = header_texts(grid, header)
        self.labels, self.layout = [Label.of(text) for text in names], layouts.layout_of(names)
        self.facts = layouts.facts_in("\n".join([name.split("/")[-1], *map(",".join, self.titles)]), self.layout)
        self.rows: Indices = header + 1 + np.flatnonzero((grid.filled & ~grid.commented)[header + 1 :])
        self._take_heights()
        self._take_units()
        self._drop_totals()
        self._drop_repeated_headers(header)
        self._drop_misshapen()
        if not len(self.rows):
            raise InputError(f"{name}: there are no rows below the header ({grid.place(header)}); export it again")
        self.labels = [at_its_height(label) for label in layouts.explained(self.labels, self.layout)]
        self.labels += [*self._places_above(), *self._melted()]

    @cached_property
    def decimal_marks(self) -> str:
        """Those of a sample of the table's numbers, among the ones that can be read in only one way."""
        rows = np.union1d(self.rows[:100], self.rows[:: len(self.rows) // 100 + 1])
        sample = "\n".join(self.grid.cells(rows, range(min(len(self.labels), 1000))).texts)
        return "".join(sorted(set(FRACTION.findall(sample))))

    def detail(self, pattern: str) -> str | None:
        """The value of a `key: value` line above the header whose key matches."""
        for cells in self.titles:
            key, value = [*re.split("[:=]", cells[0], maxsplit=1), ""][:2]
            value = (value.strip() or "".join(cells[1:2])).strip(",; ")
            if value and re.fullmatch(pattern, Label.of(key).key):
                return value
        return None

    def find(self, role: str, patterns: Sequence[str], named: str | None = None) -> int | None:
        """The column that the settings name for a role, or else the one whose name fits it."""
        called = [column for column, label in enumerate(self.labels) if label.is_called(named)] if named else []
        columns = [column for column in called if self.labels[column].text == named] or called
        if not columns:
            free = self.labels
            if self._named and role not in SHARED_ROLES:
                free = [Label.of("") if any(map(label.is_called, self._named)) else label for label in free]
            columns = matching(free, patterns)
        if len(columns) > 1:
            texts = [self.labels[column].text for column in columns]
            advice = (
                self.settings.advice(f"columns.{role}", texts[0]) if len(set(texts)) > 1 else "rename or remove one"
            )
            doubt = f"{self.name}: the columns {some_quoted(texts)} could each be the {role}"
            if len(set(texts)) < len(texts) or not all(is_sensor(self.labels[column]) for column in columns):
                raise InputError(f"{doubt}; {advice}")
            self.problems.append(f"{doubt}. The first sensor is read; to choose, {advice}.")
        return columns[0] if columns else None

    def cells(self, *columns: int) -> Cells:
        label = self.labels[columns[0]]
        if len(columns) > 1 or not (label.edits or label.source is not None):
            return self.grid.cells(self.rows, columns)
        texts, codes, _ = self.grid.cells(self.rows, columns if label.source is None else [label.source])
        if label.only:
            names = self.cells(label.only[0])
            codes = np.where(names.spread([text == label.only[1] for text in names.texts]), codes, len(texts))
            texts = [*texts, ""]
        return Cells(edited(texts, label.edits), codes, columns)

    def has_text(self, column: int) -> bool:
        return bool(self.grid.cell(self.rows[0], column)) or any(self.cells(column).texts)

    def is_large(self, *columns: int) -> bool:
        """Whether these columns are worth the kernels of `scanning`, and can be read by them."""
        own = not any(self.labels[column].edits or self.labels[column].source is not None for column in columns)
        return own and len(self.rows) * len(columns) > LARGE_CELLS

    def place(self, row: int) -> str:
        return self.grid.place(int(self.rows[row]))

    def describe(self, cells: Cells, where: Mask) -> str:
        """The first of these cells, by file, row, column and text."""
        row, column = divmod(int(np.argmax(where)), len(cells.columns))
        label, text = self.labels[cells.columns[column]].text, cells.texts[cells.codes[row, column]]
        return f"{self.name}, {self.place(row)}, column {quoted(label)}: {quoted(text)}"

    def reject(self, cells: Cells, bad: Mask, reason: str, among: int | None = None) -> None:
        """Report cells that cannot be used. If they are most of those `among` which they stand, nothing can be."""
        if count := np.count_nonzero(bad):
            self._fault(f"{self.describe(cells, bad)} {reason}", int(count), bad.size if among is None else among)

    def texts(self, column: int) -> NDArray[np.str_]:
        cells = self.cells(column)
        return cells.spread([self.legible(text) for text in cells.texts], str)[:, 0]

    def ids(self, column: int) -> tuple[list[str], Indices]:
        """The distinct station ids, and each row's number among them; -1 where it has none."""
        cells = self.cells(column)
        texts = [station_id(self.legible(text)) for text in cells.texts]
        if not all(map(is_station_id, texts)):
            self.reject(cells, cells.spread([not is_station_id(text) for text in texts]), f"is not {AN_ID}; mend it")
        numbers = {text: number for number, text in enumerate(dict.fromkeys(filter(is_station_id, texts)))}
        return list(numbers), cells.spread([numbers.get(text, -1) for text in texts], np.intp)[:, 0]

    def legible(self, text: str) -> str:
        """A name, unless an assumed encoding seems to have garbled it."""
        if text.isascii():
            return text
        text = text.rstrip(NULL)  # the padding of fixed-width exports
        advice = f"save it as UTF-8, or {self.settings.advice('encoding', 'cp1252')} (or cp1250, cp1251, gbk …)"
        if self.grid.encoding_assumed and not text.isascii():
            doubt = f"{self.name}: the file does not say its encoding, and as Windows-1252 it has {quoted(text)}"
            if NOT_WESTERN.search(text):
                raise InputError(f"{doubt}; {advice}")
            self._warn(f"{doubt}; if that is wrong, {advice}")
        elif LOST in text:
            self._warn(f"{self.name}: {quoted(text)} has lost a letter to a wrong encoding; type it again, or {advice}")
        return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")

    def _warn(self, message: str) -> None:
        if not self._warned:
            log.warning("%s", message)
        self._warned = True

    def _fault(self, message: str, count: int, among: int) -> None:
        message += f" (and {count - 1:,} more like it)" * (count > 1)
        if self.strict or 2 * count > among:
            raise InputError(message)
        self.problems.append(f"{message}. Left out.")

    def _places_above(self) -> list[Label]:
        """Open-Meteo's small table of positions and offsets from UTC, as further columns."""
        start = next((row for row, cells in enumerate(self.titles) if "utc_offset_seconds" in cells), None)
        if start is None:
            return []
        names, *places = self.titles[start:]
        places = [place for place in places if len(place) == len(names)]
        ids = [re.escape(place[0]) if names[0] == self.labels[0].text else ".*" for place in places]
        values = {name: [place[column].replace("\\", "") for place in places] for column, name in enumerate(names)}
        return [
            Label.of(name)._replace(source=0, edits=(*zip(ids, values[name], strict=True), (".*", "")))
            for name in ("latitude", "longitude", "utc_offset_seconds")
            if name in values
        ]

    def _melted(self) -> list[Label]:
        """Where one column names the variables and another has their values, a further column for each."""
        names, values, units = (matching(self.labels, [pattern]) for pattern in MELTED)
        if len(names) != 1 or len(values) != 1:
            return []
        cells, labels = self.cells(names[0]), []
        limits.check_limit(self.name, len(cells.texts), MOST_VARIABLES, "variables")
        for code, text in enumerate(cells.texts):
            label, rows = Label.of(text), self.rows[cells.codes[:, 0] == code]
            stated = sorted(set(filter(None, self.grid.cells(rows, units[:1]).texts))) if units else []
            note = " and ".join(stated) or label.note or self.labels[values[0]].note
            labels.append(at_its_height(label._replace(note=note, source=values[0], only=(names[0], text))))
        return list(dict.fromkeys(labels))

    def _take_heights(self) -> None:
        cells = self.grid.row(int(self.rows[0])) if len(self.rows) else []
        if len(cells) == len(self.labels) and squash(cells[0]) in ("height", "heightm"):
            named = zip(self.labels[1:], cells[1:], strict=True)
            self.labels[1:] = [Label.of(f"{old.text} {height} m") if height else old for old, height in named]
            self.rows = self.rows[1:]

    def _take_units(self) -> None:
        cells = self.grid.row(int(self.rows[0])) if len(self.rows) else []
        if not cells or any(re.search(r"\d\d|^[-+.,]?\d", cell) for cell in cells):
            return
        if UNIT_LIKE.fullmatch(squash(cells[0])):
            notes = cells + [""] * len(self.labels)
            self.labels = [
                old._replace(note=f"{old.note} {note}".strip()) for old, note in zip(self.labels, notes, strict=False)
            ]
            self.rows = self.rows[1:]
            if len(self.rows) and not self.strict and not re.search(r"\d", "".join(self.grid.row(int(self.rows[0])))):
                self.rows = self.rows[1:]  # a logger's row of statistics

    def _drop_totals(self) -> None:
        """Where the word could be a station's name, only the lack of a date gives the row away."""
        if len(self.rows) < 2:
            return
        first, last = (self.grid.row(int(row)) for row in self.rows[[0, -1]])
        word = squash(next(filter(None, last), ""))
        lacks_date = any(map(parse_stamp, first)) and not any(map(parse_stamp, last))
        if word in TOTALS or (word in TOTALS_OR_NAMES and lacks_date):
            self.rows = self.rows[:-1]

    def _drop_repeated_headers(self, header: int) -> None:
        """Files joined end to end. Lines above each header may name another station, so those cannot be joined."""
        if repeated := self.grid.copies(header):
            if self.titles:
                place = self.grid.place(repeated[0])
                raise InputError(f"{self.name}, {place}: a second table starts; save each as a file of its own")
            self.rows = np.setdiff1d(self.rows, repeated)

    def _drop_misshapen(self) -> None:
        """In a row with too few or too many cells, no value can be trusted to stand under its name."""
        if self.grid.sheet or not len(self.rows):
            return
        named = max(column for column, label in enumerate(self.labels) if label.text) + 1
        widths = self.grid.widths[self.rows]
        bad = widths < named
        if len(wide := np.flatnonzero(widths > len(self.labels))):
            extra = self.grid.cells(self.rows[wide], range(named, len(self.labels) + 2))
            spilt = extra.spread([bool(text) for text in extra.texts], bool).any(axis=1)
            bad[wide] = spilt | (widths[wide] > np.median(widths))
        unfinished = self.grid.open_ended and self.rows[-1] == len(self.grid) - 1
        cut_off = unfinished and (widths[-1] < named or (len(widths) > 2 and widths[-1] < widths[:-1].min()))
        bad[-1] |= cut_off
        if bad.any():
            row = int(np.argmax(bad))
            cause = "look for a decimal comma or a name that needs quotes" if widths[row] > named else "mend the line"
            cause = "the file seems cut off, so fetch it again" if cut_off and row == len(bad) - 1 else cause
            message = (
                f"{self.name}, {self.place(row)}: {widths[row]} cells under a header of {len(self.labels)}; {cause}"
            )
            self._fault(message, int(bad.sum()), len(bad))
            self.rows = self.rows[~bad]
