"""A mast's columns, as loggers and analysts name them: `Spd80mN`, `Speed 80 m A`, `Ch1_Anem_80.00m_N_Avg_m/s`."""

import re
from functools import lru_cache

from calibrator.core import units
from calibrator.core.text import plain, squash
from calibrator.ingest.tables.labels import BRACKETS, Label

KINDS = {
    "windspeed": ("anem(ometer)?|(wind ?)?(speed|spd)|wspd|ws|ff", units.SPEED),
    "winddirection": ("vane|(wind ?)?dir(ection)?|wdir|wd", units.ANGLE),
    "temperature": ("analog|(air ?)?temp(erature)?|t", units.CELSIUS),
}
MEAN = "(?:avg|ave?|mean|average)"
SENSOR = re.compile(
    rf"(?:ch\d+ )?(?:{MEAN} )?(?:{'|'.join(f'(?P<{kind}>{names})' for kind, (names, _) in KINDS.items())})"
    r" ?(?:at |\d (?=\d\d))?(?P<height>\d{1,3}(?:\.\d+)?)(?![\d.])(?P<rest>.*)"
)
HEIGHT = re.compile(r"\((\d{1,3} ?m)\)")
HIGHEST_MAST, HIGHEST_SCREEN = 300, 5  # m


def _sensor(text: str) -> re.Match[str] | None:
    return SENSOR.fullmatch(" ".join(re.findall(r"[a-z\d.%]+", plain(BRACKETS.sub("", HEIGHT.sub(r" \1", text))))))


def is_sensor(label: Label) -> bool:
    """Whatever its statistic."""
    return bool((match := _sensor(label.text)) and (match["rest"] or not match["temperature"]))


@lru_cache(maxsize=4096)
def at_its_height(label: Label) -> Label:
    """A sensor's mean under its usual name, like `windspeed80m`. Any other label stays."""
    if not (match := _sensor(label.text)):
        return label
    kind = next(kind for kind in KINDS if match[kind])
    boom, unit = r"(?:[nsew]{1,3}|[a-d]|\d)", "|".join(KINDS[kind][1])
    rest = re.fullmatch(
        f"(?P<length>m|ft)?{boom}??(?:{MEAN}|(?P<gust>gust))?(?P<unit>{unit})?{MEAN}?", squash(match["rest"])
    )
    if not rest:
        return label
    height = round(float(match["height"]) * units.LENGTH[rest["length"] or "m"].scale)
    note = re.sub(r"^\d{1,3} ?m\b(?!/)", "", label.note).strip() or rest["unit"] or ""
    if not (1 if rest["length"] else 10) <= height <= HIGHEST_MAST:  # a small bare number counts the sensors
        return label
    if kind == "temperature":
        is_air = height <= HIGHEST_SCREEN and (note or match[kind] != "analog")
        return label._replace(key=kind, note=note) if is_air else label
    return label._replace(key=f"{'windgust' if rest['gust'] else kind}{height}m", note=note)
