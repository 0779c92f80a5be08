"""Time zones as files name them, and the passage between wall clocks and UTC.

Times are seconds since 1970, as floats, so that NaN can stand for none.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from feederflex.errors import suggestion
from feederflex.model.arrays import Bools, Floats

HOUR, DAY = 3_600, 86_400

_ABBREVIATIONS = {
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest",
    8: "awst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_OFFSETS = {name: hours * HOUR for hours, names in _ABBREVIATIONS.items() for name in names.split()}
# In a heading, a region's name stands for its local time all year.
_REGIONS = {
    r"cet|cest|mez|mesz": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet/west|bst": "Europe/London",
    r"ept|est/edt|eastern time": "America/New_York",
    r"cpt|cst/cdt|central time": "America/Chicago",
    r"pst/pdt|pacific time": "America/Los_Angeles",
    r"aest/aedt": "Australia/Sydney",
    r"aest|nem time": "Etc/GMT-10",
}
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-]) ?(\d\d?)(?::?(\d\d))?(?!\d)")


class Readings(NamedTuple):
    """The instants that wall times may stand for. They differ only in a repeated hour.

    A time that the clocks skipped is read as if they had not changed yet.
    """

    early: Floats
    late: Floats
    exists: Bools


def check_timezone(name: str) -> str:
    """Return a zone's name as the IANA database spells it."""
    known = _known_zones()
    wanted = name.strip().replace(" ", "_").lower()
    if wanted in known:
        return known[wanted]
    cities = [zone for key, zone in known.items() if key.endswith(f"/{wanted}")]
    hint = f" Did you mean '{cities[0]}'?" if cities else suggestion(name, known.values())
    if (offset := _OFFSET.fullmatch(wanted)) and not int(offset[3] or 0):
        # The database counts these the other way round.
        name = f"etc/gmt{'-' if offset[1] == '+' else '+'}{int(offset[2])}"
        if name in known:
            return known[name]
    raise ValueError(f"'{name}' is not a time zone such as Europe/Oslo.{hint}")


def check_zone(name: str) -> str:
    """Like `check_timezone`, but also take any fixed offset and a region's abbreviation."""
    if _OFFSET.fullmatch(name.strip().lower()) or name.strip().lower() == "cet/cest":
        return name.strip()
    return check_timezone(name)


def zone_in(text: str) -> tzinfo | None:
    """Find a zone that a heading or a note names."""
    for name in re.findall(r"\w+/[\w/+-]+", text.lower()):
        if name in _known_zones():
            return ZoneInfo(_known_zones()[name])
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Za-z])|_", " ", text).lower()
    if offset := _OFFSET.search(words):
        size = timedelta(hours=min(int(offset[2]), 23), minutes=int(offset[3] or 0) % 60)
        return timezone(size if offset[1] == "+" else -size)
    for pattern, name in _REGIONS.items():
        if re.search(rf"\b({pattern})\b", words):
            return ZoneInfo(name)
    return UTC if re.search(r"\b(utc|gmt)\b", words) else None


def zone_named(name: str) -> tzinfo:
    """The zone for a name that `check_zone` accepted."""
    return zone_in(name) or ZoneInfo(name)


def offset_of(abbreviation: str) -> float | None:
    """Seconds ahead of UTC, for an abbreviation on a stamp."""
    return _OFFSETS.get(abbreviation.lower())


def keeps_local_time(zone: tzinfo) -> bool:
    """Whether a zone is some place's own, and not just an offset."""
    return "/" in str(zone) and not str(zone).startswith("Etc/")


def to_wall(utc: Floats, zone: tzinfo) -> Floats:
    changes, offsets = _offsets(zone, utc)
    return utc + offsets[np.searchsorted(changes, utc, side="right")]


def to_utc(wall: Floats, zone: tzinfo) -> Readings:
    changes, offsets = _offsets(zone, wall)
    # The period that each wall time is in, by the clock before each change and by that after it.
    by_old = np.searchsorted(changes + offsets[:-1], wall, side="right")
    by_new = np.searchsorted(changes + offsets[1:], wall, side="right")
    early = wall - offsets[np.minimum(by_old, by_new)]
    return Readings(early, wall - offsets[by_new], by_new >= by_old)


def standard_offset(zone: tzinfo, utc: float) -> float:
    """Seconds ahead of UTC without summer time, which is the clock that the sun keeps."""
    return min(_offset(zone, utc + months * 30 * DAY) for months in range(0, 12, 3))


def iso(utc: float) -> str:
    return datetime.fromtimestamp(utc, UTC).isoformat()


@cache
def _known_zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in sorted(available_timezones() - {"localtime"})}


def _offset(zone: tzinfo, utc: float) -> float:
    return (datetime.fromtimestamp(utc, zone).utcoffset() or timedelta()).total_seconds()


def _offsets(zone: tzinfo, times: Floats) -> tuple[Floats, Floats]:
    """The clock changes around some times, and the offsets before, between and after them."""
    times = times[np.isfinite(times)]
    first, last = (int(times.min() // DAY), int(times.max() // DAY)) if len(times) else (0, 0)
    changes, offsets = [], [_offset(zone, (first - 2) * DAY)]
    for day in range(first - 2, last + 3):
        if (after := _offset(zone, (day + 1) * DAY)) != offsets[-1]:
            moments = range(day * DAY, (day + 1) * DAY + 1, 900)
            changes.append(next(moment for moment in moments if _offset(zone, moment) == after))
            offsets.append(after)
    return np.array(changes, float), np.array(offsets)
