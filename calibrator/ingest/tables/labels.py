"""Column names, compared without regard to letter case, accents, spaces or punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from calibrator.core.text import squash

BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
Edits = tuple[tuple[str, str], ...]  # patterns for whole cells, each with its replacement; the first that fits counts


class Label(NamedTuple):
    text: str  # as written: `Vel. Vento (m/s)`
    key: str  # `velvento`
    note: str  # what stands in brackets, or in a row of units: `m/s`
    edits: Edits = ()
    running: bool = False  # see `layouts.Column`
    source: int | None = None  # the column of its cells, if it has none of its own
    only: tuple[int, str] | None = None  # its rows are those that have this text in this column

    @staticmethod
    @lru_cache(maxsize=4096)
    def of(text: str) -> "Label":
        plain = unicodedata.normalize("NFKC", text)
        return Label(text, squash(BRACKETS.sub("", plain)), " ".join(BRACKETS.findall(plain)))

    def is_called(self, name: str | None) -> bool:
        return bool(name) and (name == self.text or (squash(str(name)) or None) in (squash(self.text), self.key))


def matching(labels: Sequence[Label], patterns: Sequence[str]) -> list[int]:
    """The columns whose key matches the first pattern that any does."""
    return list(_matching(tuple(labels), tuple(patterns)))


@lru_cache(maxsize=128)  # the files of a source share their header
def _matching(labels: tuple[Label, ...], patterns: tuple[str, ...]) -> tuple[int, ...]:
    for matches in (re.compile(pattern).fullmatch for pattern in patterns):
        if columns := tuple(column for column, label in enumerate(labels) if matches(label.key)):
            return columns
    return ()


def edited(texts: list[str], edits: Edits) -> list[str]:
    def edit(text: str) -> str:
        return next((match.expand(new) for pattern, new in edits if (match := re.fullmatch(pattern, text))), text)

    return list(map(edit, texts)) if edits else texts
