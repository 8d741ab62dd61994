"""Text from bytes in any encoding."""

import codecs
import re

import numpy as np

from calibrator.core.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
HEAD_BYTES = 4096
LOST = "\N{REPLACEMENT CHARACTER}"
# What other code pages look like when taken for Windows-1252: rare signs, runs of accents, a capital inside a word.
NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽžºª°–—‘’“”\xa0]|[À-ÿ]{3}|[a-zß-ÿ][À-Þ]|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])"
)


def to_text(content: bytes) -> str:
    """For inventories and descriptors. What matters in them is ASCII, so the code page need not be known."""
    return content.decode(_encoding(content) or "cp1252", errors="replace").removeprefix("\ufeff")


def to_utf8(content: bytes, name: str, stated: str | None) -> tuple[bytes, bool]:
    """A table as UTF-8 with Unix line ends, and whether its encoding had to be assumed.

    Numbers and times read the same in any code page, so a doubt matters only where a name is used.
    """
    head = content if np.frombuffer(content, np.uint8)[HEAD_BYTES:].max(initial=0) > 127 else content[: HEAD_BYTES + 4]
    encoding = _encoding(head, stated)
    if encoding in (None, "utf-8"):  # mostly only the header has accents, and then the rest is not looked at again
        recoded = head.decode(encoding or "cp1252", errors="replace").encode()
        text = content if recoded == head else recoded + memoryview(content)[len(head) :]
    else:
        try:
            text = content.decode(encoding, errors="replace").encode(errors="replace")
        except ValueError:
            raise InputError(f"{name}: not text in {encoding}; check the encoding setting") from None
    if text[:400].count(0) > 3:
        raise InputError(f"{name}: this is binary data; expected a table as CSV, xlsx or JSON")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.rstrip(b"\x1a"), encoding is None  # DOS ends a file with Ctrl-Z


def _encoding(content: bytes, stated: str | None = None) -> str | None:
    """None if neither the bytes nor the user tell."""
    marked = next((encoding for mark, encoding in MARKS.items() if content.startswith(mark)), None)
    return marked or _unmarked_utf16(content[:400]) or _unmarked(content, stated)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked(content: bytes, stated: str | None) -> str | None:
    """UTF-8 is too strict to be met by chance, so it is believed first, and in spite of a stray byte."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if stated:
            return stated
        sample = content[max(error.start - 2000, 0) : error.start + 2000]
        kept = [len(sample.decode(*how)) for how in (("ascii", "ignore"), ("utf-8", "ignore"), ("utf-8", "replace"))]
        well_formed, stray = kept[1] - kept[0], kept[2] - kept[1]
        return "utf-8" if well_formed > stray else None
    return "utf-8"
