"""What people typed: plain forms to compare it in, and short forms to quote it in messages."""

import unicodedata
from collections.abc import Iterable


def plain(text: str) -> str:
    """In lower case, with ordinary digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-")


def squash(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "…")


def some(items: Iterable[object], most: int = 12) -> str:
    """`a, b, c and 4 more`."""
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def some_quoted(items: Iterable[object], most: int = 8) -> str:
    return some((quoted(str(item)) for item in items), most)
