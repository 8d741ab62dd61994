"""INMET's yearly files, read by calibrator and by a plain pandas.read_csv loop.

.venv/bin/python ops/benchmarks/inmet.py [DATA_FOLDER]
"""

import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from calibrator.ingest.observations import read_observations
from calibrator.ingest.tables import labels, layouts, numbers, sensors, stamps

ROUNDS = 7
PLAIN = {"sep": ";", "decimal": ",", "skiprows": 8, "encoding": "latin-1"}


def pandas_loose(folder: Path) -> list[pd.DataFrame]:
    """No times are parsed, nothing is checked and nothing is joined."""
    return [pd.read_csv(path, **PLAIN) for path in sorted(folder.iterdir())]


def pandas_zipped(path: Path) -> list[pd.DataFrame]:
    with zipfile.ZipFile(path) as archive:
        return [pd.read_csv(archive.open(name), **PLAIN) for name in sorted(archive.namelist())]


def ours(path: Path) -> np.ndarray:
    of_names = labels.Label.of, labels._matching, layouts.layout_of, sensors.at_its_height
    for remembered in (*of_names, numbers._bare_number, stamps.parse_stamp, stamps.parse_clock):
        remembered.cache_clear()  # so that no round gains from the one before
    (observations,) = read_observations(str(path)).content
    return observations.wind_speed.values


def best_seconds(*readers: Callable[[], object]) -> np.ndarray:
    """CPU time, in interleaved rounds."""
    seconds = np.empty((ROUNDS, len(readers)))
    for turn, number in np.ndindex(seconds.shape):
        start = time.process_time()
        readers[number]()
        seconds[turn, number] = time.process_time() - start
    return seconds.min(axis=0)


def compare(form: str, path: Path, peer: Callable[[Path], list[pd.DataFrame]]) -> bool:
    expected = np.column_stack([table["VENTO, VELOCIDADE HORARIA (m/s)"] for table in peer(path)])
    np.testing.assert_array_equal(ours(path), expected.astype(np.float32))
    own, plain = best_seconds(lambda: ours(path), lambda: peer(path))
    print(f"{expected.shape[1]} files, {form}: calibrator {own:.3f} s, pandas {plain:.3f} s, ratio {own / plain:.2f}")
    return own <= plain


def main(data: Path) -> int:
    path = data / "minas-gerais" / "inmet_2024H1.zip"
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
        met = all([compare("loose", Path(folder), pandas_loose), compare("zipped", path, pandas_zipped)])
    print(f"target, a ratio of at most 1: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")))
