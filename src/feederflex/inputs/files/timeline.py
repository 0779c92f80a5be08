"""When each row of a table of prices or readings is, as the file writes it."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone

import numpy as np
import pyarrow as pa

from feederflex.inputs.files.time_columns import note_time_columns, time_columns
from feederflex.inputs.files.vocabulary import named
from feederflex.inputs.tables import zones
from feederflex.inputs.tables.column import Column, sort_of
from feederflex.inputs.tables.stamps import Stamps, midnights
from feederflex.inputs.tables.table import Table, check_size
from feederflex.inputs.tables.times import WallTimes, Zones, find_zones, wall_times
from feederflex.inputs.tables.zones import DAY, HOUR
from feederflex.model.arrays import Floats

TYPICAL_YEAR = 2001  # for files that name none
_HOUR_NUMBER = r"hour|stunde|heure|\b(hora|ora|uur|time|timme|godzina|he)\b|period|interval"
_PARTS = {
    "year": "year|jahr|ann.e|jaar|a.o|anno",
    "month": "month|monat|mois|maand|mes|mese",
    "day": "day|tag|jour|dag|d.a|giorno",
    "minute": "minute|minuut|minuto",
}


@dataclass(frozen=True)
class Timeline:
    """The stamps of a table's rows.

    Attributes:
        table: Without its footer, and with one reading to a row.
        ends: Where the file gives both ends of each interval.
        stamp: Which end `stamps` marks, if that is known yet.
        columns: Those that hold times, and so no values.
    """

    table: Table
    stamps: WallTimes
    ends: WallTimes | None
    stamp: str | None
    zones: Zones
    columns: list[Column]


def read_timeline(table: Table) -> Timeline:
    table = without_footer(_one_reading_to_a_row(table))
    source, layout = table.source, table.layout
    starts, ends = time_columns(table, "start"), time_columns(table, "end")
    stamp: str | None = source.options.stamp or layout.stamp
    if ends and (not starts or ends[: len(starts)] == starts):
        starts, ends, stamp = ends, [], source.options.stamp or "end"
    hours = _hour_numbers(table, starts)
    if starts:
        used = starts = [column for column in starts if column not in hours]
        stamps, end_stamps = _read(table, starts, ends)
    else:
        used, stamps, end_stamps = *_from_parts(table), None
    found = find_zones(table, used + hours, stamps, end_stamps or stamps)
    if hours:
        stamps, stamp = _at_hour_numbers(table, stamps, hours, found, stamp)
        end_stamps = None
    if layout.sun_time:
        offset = zones.standard_offset(found.stamps, float(np.nanmin(stamps.wall)))
        found = Zones(fixed := timezone(timedelta(seconds=offset)), fixed)
        source.facts["timezone"] = "local standard time"
    if layout.whole_hours:
        stamps = stamps.shifted(-(stamps.wall % HOUR))
    for role, columns, times in (("start", used + hours, stamps), ("end", ends, end_stamps)):
        if times is not None:
            columns = columns or used
            note_time_columns(table, "end" if stamp == "end" and not end_stamps else role, columns)
            for column in columns:
                blamed = np.isnan(times.wall) & (column is columns[-1] or _has_no_date(column))
                table.refuse(blamed, column, "is not a date or time that can be read.")
    return Timeline(table, stamps, end_stamps, stamp, found, used + ends + hours)


def without_footer(table: Table) -> Table:
    """Drop the rows at the end that have no date, such as a total with no label."""
    dated = [column for column in table.columns if column.sort in ("stamp", "date", "span")]
    count = len(table)
    while (
        dated and count and not any(re.search(r"\d\D+\d|\d{8}", c.cell(count - 1)) for c in dated)
    ):
        count -= 1
    return table.keep(np.arange(len(table)) < (count or len(table)))


def _has_no_date(column: Column) -> np.ndarray:
    return np.isnan(Stamps.parse(column.cells).day) & (column.sort in ("date", "stamp"))


def _read(
    table: Table, starts: list[Column], ends: list[Column]
) -> tuple[WallTimes, WallTimes | None]:
    if starts[-1].sort == "span":
        first, second = starts[-1].halves()
        dates = starts[:-1] or [first] * (second.sort == "time")
        starts, ends = [*starts[:-1], first], [*dates, second]
    if not ends:
        return wall_times(table, starts)[0], None
    start, end = wall_times(table, starts, ends)
    if ends[0] is starts[0]:  # one date for both, so 23:00 - 00:00 ends on the next
        end = end.shifted(np.where(end.wall <= start.wall - 2 * HOUR, DAY, 0.0))
    return start, end


def _part(table: Table, name: str) -> list[Column]:
    return [c for c in table.columns if c.sort == "number" and re.fullmatch(_PARTS[name], c.words)]


def _from_parts(table: Table) -> tuple[list[Column], WallTimes]:
    """Dates from a column each for month and day, and perhaps one for the year."""
    year, month, day = (_part(table, name)[:1] for name in ("year", "month", "day"))
    if not (month and day):
        raise table.unclear("the time", "start")
    months, days = month[0].numbers.values, day[0].numbers.values
    is_leap = ((months == 2) & (days == 29)).any()
    years = year[0].numbers.values if year else np.full(len(table), TYPICAL_YEAR + 3.0 * is_leap)
    if not year:
        table.source.facts["year"] = f"none stated; shown as {years[0]:.0f}"
    return year + month + day, WallTimes(
        midnights(years, months, days), np.full(len(table), np.nan)
    )


def _hour_numbers(table: Table, starts: list[Column]) -> list[Column]:
    """Beside a bare date, a column that numbers the hours or periods of the day; and minutes."""
    numbered = [column for column in starts[1:] if column.sort == "number"]
    if not numbered and all(column.sort == "date" for column in starts):
        numbers = [column for column in table.columns if column.sort == "number"]
        numbered = named(numbers, [_HOUR_NUMBER], but=r"wh\b|/|\bper\b")
    return numbered[:1] + _part(table, "minute")[:1] if numbered else []


def _at_hour_numbers(
    table: Table, dates: WallTimes, columns: list[Column], found: Zones, stamp: str | None
) -> tuple[WallTimes, str | None]:
    numbers: Floats = columns[0].numbers.values
    if len(columns) > 1:
        return dates.shifted(numbers * HOUR + columns[1].numbers.values * 60), stamp
    largest, from_one = np.nanmax(numbers), np.nanmin(numbers) > 0
    periods = next((count for count in (24, 48, 96, 288) if largest <= count * 25 / 24), 24)
    midnight, next_midnight = (
        dates.shifted(days).readings(found.stamps).early for days in (0, DAY)
    )
    ends_a_day = (numbers * DAY / periods >= np.minimum(next_midnight - midnight, DAY)).any()
    if from_one and not (ends_a_day or stamp):
        hint = table.source.hint("stamp", "start")
        raise table.source.error(
            f"'{columns[0].name}' could count from 0 or from 1. State it, as with {hint}."
        )
    first = int(stamp == "end" or (from_one and ends_a_day))
    seconds = np.where(numbers <= periods * 25 / 24, numbers - first, np.nan) * DAY / periods
    # On a day when the clocks change, some files count the periods and others follow the clock.
    day = np.unique(dates.wall, return_inverse=True)[1]
    last = np.zeros(day.max() + 1)
    np.fmax.at(last, day, seconds)
    counted = last[day] != DAY - DAY / periods
    return WallTimes(
        dates.wall + seconds, np.where(counted, dates.wall - midnight, np.nan)
    ), "start"


def _one_reading_to_a_row(table: Table) -> Table:
    """Unfold a table that has a row for each day and a column for each time of day."""
    wide = [column for column in table.columns if sort_of(column.name) in ("time", "span")]
    if len(wide) < 24:
        return table
    rows = np.repeat(np.arange(len(table)), len(wide))
    which = np.tile(np.arange(len(wide)), len(table))
    others = [column for column in table.columns if column not in wide]
    check_size(table.source, len(rows), len(others) + 2)
    clocks = [column.name for column in wide]
    seconds = Stamps.parse(pa.array(clocks)).seconds
    stamp = table.source.options.stamp or table.layout.stamp
    marks_end = stamp == "end" if stamp else seconds[0] > 0 and seconds[-1] % DAY == 0
    if marks_end:
        clocks = [clock if at else "24:00" for clock, at in zip(clocks, seconds, strict=True)]
    readings = pa.concat_arrays([column.cells for column in wide]).take(which * len(table) + rows)
    columns = (
        *(Column(column.name, column.cells.take(rows)) for column in others),
        Column("time of day", pa.array(clocks).take(which)),
        Column("value", readings),
    )
    layout = replace(
        table.layout,
        stamp="end" if marks_end else "start",
        columns={**table.layout.columns, "value": "value"},
    )
    return replace(table, columns=columns, lines=table.lines[rows], layout=layout)
