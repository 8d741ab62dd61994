"""Parquet files, which are read like the CSV that they would be saved as."""

import io
from typing import Any

from calibrator.core.errors import InputError
from calibrator.ingest import limits

SIGNATURE = b"PAR1"


def to_csv(content: bytes, name: str) -> bytes:
    import pyarrow as pa  # seldom needed
    from pyarrow import csv, parquet

    def plain(title: str, column: Any) -> tuple[str, Any]:
        if pa.types.is_timestamp(column.type):
            seconds = column.cast(pa.timestamp("s", column.type.tz and "UTC"), safe=False)
            return "time" if title.startswith("__index_level_") else title, seconds
        if pa.types.is_duration(column.type):
            return f"{title} (s)", column.cast(pa.duration("s"), safe=False).cast(pa.int64())
        return title, column

    try:
        file, text = parquet.ParquetFile(io.BytesIO(content)), io.BytesIO()
        limits.check_limit(name, file.metadata.num_rows * file.metadata.num_columns, limits.MAX_TABLE_CELLS, "cells")
        flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        for batch in file.iter_batches(columns=flat, use_threads=False):
            columns = dict(map(plain, batch.schema.names, batch.columns))
            csv.write_csv(pa.table(columns), text, csv.WriteOptions(include_header=not text.tell()))
            limits.check_limit(name, text.tell(), limits.MAX_TABLE_BYTES, "or more bytes as text")
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: not a readable Parquet file ({type(error).__name__}); fetch it again") from None
    return text.getvalue()
