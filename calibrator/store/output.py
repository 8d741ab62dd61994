"""Single files that the user names: a report, a fit, a table."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from calibrator.core.errors import SettingsError, StoreError, UnavailableError
from calibrator.ingest.files import display_name
from calibrator.store.folder import open_folder


def check_output(location: str | Path, inputs: Iterable[str | Path | None]) -> None:
    if any(other and _resolved(other) == _resolved(location) for other in inputs):
        raise SettingsError(f"{display_name(str(location))} is an input; choose another output")


def write_output(location: str | Path, content: str | bytes) -> str:
    """Whole or not at all, to a path or a URL. Returns the name to show."""
    name, target = display_name(str(location)), _resolved(location)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    parent, separator, key = target.rpartition("/")
    try:
        if Path(location).is_char_device() or Path(location).is_fifo():  # such as /dev/stdout, not to be replaced
            Path(location).write_bytes(data)
        else:
            with closing(open_folder(parent + separator)) as folder:
                folder.write({key: data})
    except (OSError, StoreError, UnavailableError):
        raise SettingsError(f"{name}: cannot be written; check its folder, or choose another output") from None
    return name


def _resolved(location: str | Path) -> str:
    return str(location) if "://" in str(location) else str(Path(location).expanduser().resolve())
