"""JSON records, as INMET's API sends them, or parallel arrays, as Open-Meteo's does."""

import json
from typing import Any

from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.ingest import limits
from calibrator.ingest.tables.grid import Grid
from calibrator.ingest.tables.labels import Label
from calibrator.ingest.tables.times import has_times


def grid(text: bytes, name: str, encoding_assumed: bool) -> Grid:
    """A row for each record of an array, of JSON Lines, or under a key such as `dados`."""
    limits.check_limit(name, len(text), limits.MAX_DOCUMENT_BYTES)
    document = _parse(text.decode(), name)
    places = document if isinstance(document, list) else [document]
    if places and all(map(_arrays, places)):
        records = [
            record for number, place in enumerate(places) for record in _zipped(place, number, len(places), name)
        ]
    else:
        records = _records(document)
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name}: this JSON holds no records; expected an array of objects, one for each row")
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_limit(name, len(keys) * len(records), limits.MAX_JSON_CELLS, "cells")
    rows = [keys, *([_text(record.get(key)) for key in keys] for record in records)]
    numbers = [1, *range(1, len(rows))]  # the header is the first record's keys
    return Grid.of_rows(
        rows, name, numbers=numbers, noun="record", encoding_assumed=encoding_assumed, decimal_point=True
    )


def _parse(text: str, name: str) -> Any:
    # Numbers stay as they are written, like the cells of any other table.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    try:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return decoder.decode("[" + text.strip().replace("}\n", "},\n") + "]")
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{name}, {place}: not valid JSON ({error.msg}); mend it, or fetch it again") from None
    except RecursionError:
        raise InputError(f"{name}: this JSON is nested too deeply; expected an array of flat records") from None


def _arrays(place: Any) -> dict[str, list[Any]]:
    """The parallel arrays of plain values in a document, by their names and units."""
    if not isinstance(place, dict):
        return {}
    part = next((part for part in ("hourly", "minutely_15") if isinstance(place.get(part), dict)), None)
    units = units if isinstance(units := place.get(f"{part}_units"), dict) else {}
    arrays = {
        f"{key} ({units[key]})" if key != "time" and units.get(key) else key: values
        for key, values in (place[part] if part else place).items()
        if isinstance(values, list) and values and not isinstance(values[0], list | dict)
    }
    return arrays if len(arrays) > 1 and has_times([Label.of(key) for key in arrays]) else {}


def _zipped(place: dict[str, Any], number: int, count: int, name: str) -> list[dict[str, Any]]:
    arrays = _arrays(place)
    if len(set(map(len, arrays.values()))) > 1:
        raise InputError(f"{name}: the arrays {some_quoted(arrays)} differ in length; fetch it again")
    shared = {"location_id": number} if count > 1 else {}
    shared |= {key: value for key, value in place.items() if not isinstance(value, list | dict)}
    return [shared | dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def _records(document: Any) -> list[Any]:
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list)]
        document = next((value for key, value in document.items() if key.lower() == "dados"), None) or (
            lists[0] if len(lists) == 1 else document
        )
    return document if isinstance(document, list) else [document]


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return "[…]"
    return "" if value is None else str(value)
