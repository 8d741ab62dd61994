"""What S3 servers differ in: which conditions they honour and how they want them spelled, and what they refuse."""

import base64
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import fsspec

SINGLE_PUT = 2**31  # s3fs drops the condition from a multipart upload
CLIENT = {
    # s3fs's tries multiply these. With the defaults, a server that hangs holds each request for seven minutes.
    "retries": {"mode": "standard", "total_max_attempts": 3},
    # Many servers refuse the CRC32 headers that are Amazon's default. All take Content-MD5.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}
PASSING = {"400", "RequestTimeout", "IncompleteBody", "BadDigest", "ExpiredToken"}  # a bare 400 answers a HEAD


class Reply(NamedTuple):
    """A server's own account of an error, which s3fs folds into a few errno values."""

    status: int
    code: str
    words: str

    def __str__(self) -> str:
        return f"HTTP {self.status} {self.code}: {self.words}".removesuffix(": ")

    @property
    def refuses(self) -> bool:
        """Whether the server objects to the request itself, so that trying again is of no use."""
        return self.status in (400, 501) and self.code not in PASSING


def reply_in(error: BaseException) -> Reply | None:
    response = getattr(error.__cause__, "response", None)
    if not isinstance(response, dict):
        return None
    said = response.get("Error", {})
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return Reply(status, said.get("Code") or "", (said.get("Message") or "")[:500])


@dataclass(frozen=True)
class Conditions:
    """Those that a server was seen to honour."""

    creates: bool = False  # If-None-Match
    replaces: bool = False  # If-Match
    quoted: bool = True  # R2 demands the quotes of an ETag, and Ceph refuses them

    def on(self, version: str | None) -> dict[str, str]:
        """For an object that is to have this version, or not to exist."""
        if version is None:
            return {"IfNoneMatch": "*"} if self.creates else {}
        bare = version.strip('"')
        return {"IfMatch": f'"{bare}"' if self.quoted else bare} if self.replaces else {}


def put(files: fsspec.AbstractFileSystem, path: str, data: bytes, condition: dict[str, str]) -> bool:
    """False if the condition does not hold, or another write was under way."""
    headers: dict[str, Any] = {
        "ContentMD5": base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()
    }
    if path.endswith(".html"):  # or a browser would download the report, not show it
        headers["ContentType"] = "text/html; charset=utf-8"
    try:
        files.pipe_file(path, data, chunksize=SINGLE_PUT, **headers, **condition)
    except OSError as error:
        reply = reply_in(error)
        if condition and reply and (reply.status in (409, 412) or reply.code == "NoSuchKey"):
            return False
        raise
    return True


def probe(files: fsspec.AbstractFileSystem, path: str, version: Callable[[], str | None]) -> Conditions:
    """Try each condition on a new object at `path`. It counts if it lets one write through and then stops another."""

    def holds(condition: dict[str, str]) -> bool:
        try:
            first, second = (f"{turn} {condition}".encode() for turn in ("first", "second"))
            return put(files, path, first, condition) and not put(files, path, second, condition)
        except OSError as error:
            if (reply := reply_in(error)) and reply.refuses:
                return False
            raise

    found = Conditions(creates=holds(Conditions(creates=True).on(None)))
    if not found.creates:
        put(files, path, b"plain", {})
    for quoted in (True, False):
        candidate = replace(found, replaces=True, quoted=quoted)
        if (current := version()) and holds(candidate.on(current)):
            return candidate
    return found
