"""Time zones and time constants."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.errors import InputError

MIDNIGHT = datetime.min.time()

_OFFSET = re.compile(r"([+-])([01]\d):?([0-5]\d)")


def fixed_offset(zone: str) -> int | None:
    """Seconds east of UTC for `UTC` or `+02:00`; None for a zone with a name."""
    if match := _OFFSET.fullmatch(zone):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3]) * 60)
    return 0 if zone in ("UTC", "Etc/UTC", "Z") else None


def zone_info(zone: str) -> tzinfo:
    if (offset := fixed_offset(zone)) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"Unknown time zone {zone!r}. Use a name such as 'Europe/Lisbon', or '+02:00'.") from None


def is_iso_time(text: str) -> bool:
    try:
        return text[4:5] == "-" and bool(datetime.fromisoformat(text))
    except ValueError:
        return False


def time_constant(text: str, instant: bool, zone: str | None) -> datetime:
    """An ISO time as a UTC instant or as a wall-clock time. Text without an offset is a time in `zone`."""
    time, home = datetime.fromisoformat(text), zone_info(zone or "UTC")
    if time.tzinfo is None:
        time = time.replace(tzinfo=home)
    return time.astimezone(UTC) if instant else time.astimezone(home).replace(tzinfo=None)


def wall_clock(instants: pa.Array, zone: str) -> pa.Array:
    if (offset := fixed_offset(zone)) is not None:
        return shift(instants, offset).cast(pa.int64()).cast(pa.timestamp("us"))
    return pc.local_timestamp(instants.cast(pa.timestamp("us", zone)))


def shift(times: pa.Array, seconds: int) -> pa.Array:
    return pc.add(times.cast(pa.int64()), seconds * 1_000_000).cast(times.type)
