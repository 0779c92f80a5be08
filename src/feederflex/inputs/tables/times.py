"""From columns of dates and times to wall clocks, settling the order of day and month."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import NamedTuple, TypeAlias

import numpy as np

from feederflex.inputs.tables import zones
from feederflex.inputs.tables.column import Column
from feederflex.inputs.tables.settings import DateOrder
from feederflex.inputs.tables.stamps import Stamps
from feederflex.inputs.tables.table import Table
from feederflex.inputs.tables.zones import DAY, HOUR, Readings, zone_in, zone_named
from feederflex.model.arrays import Floats

# A stamp; or a date, a time of day and perhaps a zone's abbreviation, each in its own column.
TimeColumns: TypeAlias = Sequence[Column]

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class WallTimes:
    """What a clock showed, in seconds, and its offset from UTC where a cell states that."""

    wall: Floats
    offset: Floats

    def __getitem__(self, rows: np.ndarray) -> "WallTimes":
        return WallTimes(self.wall[rows], self.offset[rows])

    def shifted(self, seconds: Floats | float) -> "WallTimes":
        return replace(self, wall=self.wall + seconds)

    def readings(self, zone: tzinfo) -> Readings:
        stated, exact = ~np.isnan(self.offset), self.wall - self.offset
        if stated.all():
            return Readings(exact, exact, stated)
        early, late, exists = zones.to_utc(self.wall, zone)
        return Readings(
            np.where(stated, exact, early), np.where(stated, exact, late), exists | stated
        )


class Zones(NamedTuple):
    """The zone of stamps with no offset, and that of the people's own clocks if it is known."""

    stamps: tzinfo
    home: tzinfo | None


def wall_times(table: Table, *groups: TimeColumns) -> list[WallTimes]:
    """Read the start, or the start and the end, of each row. Unreadable times are NaN."""
    dates = [Stamps.parse(group[0].cells) for group in groups]
    clocks, offsets = [], []
    for group, date in zip(groups, dates, strict=True):
        seconds, offset = np.nan_to_num(date.seconds, posinf=np.inf), date.offset
        for column in group[1:]:
            if column.sort == "text":
                codes, names = column.labels()
                known = np.array([*map(zones.offset_of, names), None], float)
                offset = np.where(np.isnan(offset), known[codes], offset)
            else:
                clock = Stamps.parse(column.cells)
                seconds, offset = clock.seconds, clock.offset
        clocks.append(np.where(seconds <= DAY, seconds, np.nan))
        offsets.append(offset)

    def walls(order: DateOrder) -> list[Floats]:
        return [date.midnights(order) + clock for date, clock in zip(dates, clocks, strict=True)]

    orders = sorted({order for date in dates for order in date.orders})
    if stated := table.source.options.date_order:
        chosen = walls(stated)
    elif len(orders) > 1:
        chosen = _settle_order(table, groups[0][0], {order: walls(order) for order in orders})
    else:
        chosen = walls("dmy")
    if orders:
        table.source.facts.setdefault("date_order", _ORDER_NAMES[stated or "dmy"])
    return [WallTimes(*pair) for pair in zip(chosen, offsets, strict=True)]


def find_zones(table: Table, columns: TimeColumns, *times: WallTimes) -> Zones:
    """The file's word wins, then the user's for this file, its publisher's, and the run's."""
    source, layout = table.source, table.layout
    notes = (line for line in table.preamble if "zone" in line.lower() or "UTC" in line)
    listed = _zone_column(table)
    named = [zone_in(column.name) for column in columns] + [listed, *map(zone_in, notes)]
    given = (source.options.timezone, layout.timezone, source.timezone, layout.home)
    stated, usual = next(filter(None, named), None), next(filter(None, given), None)
    zone = stated or (zone_named(usual) if usual else UTC)
    if not any(np.isnan(some.offset[~np.isnan(some.wall)]).any() for some in times):
        source.facts["timezone"], zone = "on each stamp", UTC
    else:
        source.facts["timezone"] = str(zone)
        if not (stated or usual or layout.sun_time):
            source.warn("it states no time zone, so its times are read as UTC. Give --timezone.")
    homes = (
        listed,
        zone,
        *(zone_named(name) for name in (source.options.timezone, layout.home) if name),
    )
    return Zones(
        zone, next((home for home in homes if home and zones.keeps_local_time(home)), None)
    )


def _zone_column(table: Table) -> tzinfo | None:
    for column in table.columns:
        if "zone" in column.words and len(set(column.sample)) == 1:
            zone = zone_in(column.sample[0])
            if "time" in column.words or "zeit" in column.words:
                return zone
    return None


def _settle_order(
    table: Table, column: Column, walls: dict[DateOrder, list[Floats]]
) -> list[Floats]:
    """Choose by the dates that exist, then by rows that cross midnight, then by the layout."""
    source = table.source
    valid = {order: np.isfinite(times) for order, times in walls.items()}
    readable = np.any(list(valid.values()), axis=0)
    orders = [order for order in walls if (valid[order] == readable).all()]
    if not orders:
        first, second = (
            table.lines[(readable & ~valid[o]).any(axis=0).argmax()] for o in ("mdy", "dmy")
        )
        raise source.error(
            f"it mixes date orders: {source.row_word} {first} has the day first and "
            f"{source.row_word} {second} the month. A spreadsheet may have changed some."
        )
    differ = np.any(
        [np.nan_to_num(np.subtract(walls[o], walls[orders[0]])) for o in orders], axis=(0, 1)
    )
    if differ.any():
        running = [order for order in orders if _crosses_midnight(walls[order])]
        if len(running) == 1:
            orders = running
        elif table.layout.date_order in orders:
            orders = [table.layout.date_order]
        else:
            hints = " or ".join(source.hint("date_order", order) for order in orders)
            table.refuse(
                differ, column, f"could have the day or the month first. State it with {hints}."
            )
    source.facts["date_order"] = _ORDER_NAMES[orders[0]]
    return walls[orders[0]]


def _crosses_midnight(walls: list[Floats]) -> bool:
    """Whether a row, or an unbroken run of rows, passes from one date into the next."""
    if len(walls) > 1:
        before, after, most = walls[0], walls[1], DAY
    else:
        ordered = np.unique(walls[0])
        before, after, most = ordered[:-1], ordered[1:], HOUR
    return bool(
        ((after > before) & (after - before <= most) & (after // DAY > before // DAY)).any()
    )
