"""Unpacking, within the limits. Nothing is written to disk."""

import gzip
import io
import zipfile
import zlib

from calibrator.core.errors import InputError
from calibrator.ingest import limits

ZIP_SIGNATURE = (b"PK\x03\x04", b"PK\x05\x06")
GZIP_SIGNATURE = b"\x1f\x8b"
SMALL_BYTES = 32 * 2**20  # may expand by any ratio
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


def open_zip(content: bytes, name: str, limit: int) -> zipfile.ZipFile:
    """The sizes that it declares are checked here; `unpack` never yields more than they say."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except DAMAGE:
        raise InputError(f"{name}: the zip or workbook is cut off or corrupt; fetch or save it again") from None
    limits.check_limit(name, len(archive.infolist()), limits.MAX_ZIP_MEMBERS, "members")
    size = sum(member.file_size for member in archive.infolist())
    limits.check_limit(name, size, _allowance(content, limit), "unpacked bytes")
    return archive


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> bytes:
    limits.check_limit(name, member.file_size, limits.MAX_TABLE_BYTES, "unpacked bytes")
    if member.flag_bits & 1:
        raise InputError(f"{name}: it is locked with a password; zip it again without one")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others expand without bound
        raise InputError(f"{name}: it is packed by an unusual method; zip it again with the ordinary one, deflate")
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except DAMAGE:
        raise InputError(f"{name}: corrupt in its zip; fetch or save it again") from None


def gunzip(content: bytes, name: str) -> bytes:
    limit = _allowance(content, limits.MAX_TABLE_BYTES)
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            unpacked = stream.read(limit + 1)
    except DAMAGE:
        raise InputError(f"{name}: the gzip file is cut off or corrupt; fetch it again") from None
    limits.check_limit(name, len(unpacked), limit, "or more unpacked bytes")
    return unpacked


def _allowance(content: bytes, limit: int) -> int:
    return min(limit, max(SMALL_BYTES, limits.MAX_ZIP_RATIO * len(content)))
