"""JSON records, as INMET's API sends them."""

import json
from typing import Any

from calibrator.core.errors import InputError
from calibrator.ingest import limits
from calibrator.ingest.tables.grid import Grid


def grid(text: bytes, name: str, encoding_assumed: bool) -> Grid:
    """A row for each record of an array, of JSON Lines, or under a key such as `dados`."""
    records = _records(_parse(text.decode(), name))
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name}: this JSON holds no records; expected an array of objects, one for each row")
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_limit(name, len(keys) * len(records), limits.MAX_TABLE_CELLS, "cells")
    rows = [keys, *([_text(record.get(key)) for key in keys] for record in records)]
    numbers = [1, *range(1, len(rows))]  # the header is the first record's keys
    return Grid.of_rows(rows, name, numbers=numbers, noun="record", encoding_assumed=encoding_assumed)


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
