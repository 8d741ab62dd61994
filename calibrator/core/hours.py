"""Time as whole UTC hours since 1970, which is how it travels inside the library."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibrator.core.errors import SettingsError

Time = str | datetime | np.datetime64
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_hour(time: Time) -> int:
    """A user's time, such as `2024-03-01T12`. With no offset it is UTC."""
    text = str(time.astype("datetime64[s]") if isinstance(time, np.datetime64) else time).strip()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise SettingsError(f"{text!r} is not a time; write it in ISO 8601, like 2024-03-01T12") from None
    hour, rest = divmod(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), 3600)
    if rest:
        raise SettingsError(f"{text!r} is not on the hour in UTC; write it like 2024-03-01T12")
    return int(hour)


def format_hour(hour: int) -> str:
    return str(np.datetime64(int(hour), "h"))


def to_datetime(hour: int) -> datetime:
    return EPOCH + timedelta(hours=int(hour))


def to_hour(year: int, month: int, day: int, hour: int = 0) -> int:
    """Raises ValueError if there is no such time."""
    return (datetime(year, month, day, hour, tzinfo=UTC) - EPOCH) // timedelta(hours=1)


def to_hours(times: ArrayLike) -> NDArray[np.int64]:
    return np.asarray(times).astype("datetime64[h]").astype(np.int64)


def to_times(hours: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(hours, dtype=np.int64).astype("datetime64[h]").astype("datetime64[ns]")
