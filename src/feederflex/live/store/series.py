"""Stored readings, meter values and prices as arrays over sites or steps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Table, or_, select

from feederflex.live.store import schema
from feederflex.model.arrays import Floats

HOME = ("household_kw", "household_kvar", "pv_kw", "pv_available_kw")


class Metered(NamedTuple):
    """A visit's mean power over some time."""

    id: int
    site: str
    charger: str
    connector: int
    phase: str | None
    kw: float


def latest_readings(
    connection: Connection, index: Mapping[str, int], moment: float, valid_seconds: float
) -> Floats:
    """Rows for the time and each of `HOME`, with a column per site; NaN where none is fresh."""
    found = np.full((1 + len(HOME), len(index)), np.nan)
    for site, *values in _readings(connection, moment - valid_seconds, moment + 1e-3):
        if site in index:
            found[:, index[site]] = values
    return found


def mean_readings(
    connection: Connection, index: Mapping[str, int], start: float, end: float, valid_seconds: float
) -> Floats:
    """A row for each of `HOME`. A reading holds until the next, or until it is stale."""
    total, following = np.zeros((len(HOME), len(index))), dict[str, float]()
    for site, time, *values in reversed(_readings(connection, start - valid_seconds, end)):
        until = min(following.get(site, end), time + valid_seconds)
        following[site] = time
        if site in index and until > start:
            total[:, index[site]] += np.multiply(values, until - max(time, start))
    return total / (end - start)


def metered_visits(connection: Connection, start: float, end: float) -> list[Metered]:
    """By the chargers' own times, with energy spread evenly between two meter values."""
    visits = schema.visits.c
    during = visits.started < end, or_(visits.ended.is_(None), visits.ended >= start)
    sides = *_nearest_values(start), *_nearest_values(end)
    rows = connection.execute(select(*sides, *visits[Metered._fields[:-1]]).where(*during))
    return [
        Metered._make((*row[8:], (_between(end, row[4:8]) - first) * 3.6 / (end - start)))
        for row in rows
        if not math.isnan(first := _between(start, row[:4]))
    ]


def net_wh_at(connection: Connection, moment: float, *which_visits: Any) -> dict[int, float]:
    """Each visit's import register less its export register; NaN if it has told none."""
    query = select(schema.visits.c.id, *_nearest_values(moment)).where(*which_visits)
    return {visit: _between(moment, sides) for visit, *sides in connection.execute(query)}


def _nearest_values(moment: float) -> list[Any]:
    """A visit's last meter value and its next one, each as a time and its net energy."""
    values = schema.meter_values.c
    return [
        select(column)
        .where(values.stay == schema.visits.c.id, values.fault == "", side)
        .order_by(*order)
        .limit(1)
        .scalar_subquery()
        for side, order in (
            (values.time <= moment, (values.time.desc(), values.import_wh.desc())),
            (values.time > moment, (values.time, values.import_wh)),
        )
        for column in (values.time, values.import_wh - values.export_wh)
    ]


def _between(moment: float, sides: Sequence[Any]) -> float:
    before, before_wh, after, after_wh = sides
    if before is None or after is None:
        return next((wh for wh in (before_wh, after_wh) if wh is not None), math.nan)
    return before_wh + (after_wh - before_wh) / (after - before) * (moment - before)


def known_prices(connection: Connection, start: float, steps: int, step_seconds: int) -> Floats:
    """Wholesale, import and feed-in prices by step, weighted by time; NaN where none is known."""
    return _period_means(connection, schema.prices, start, steps, step_seconds)[0]


def reserve_kw(connection: Connection, start: float, steps: int, step_seconds: int) -> Floats:
    """The mean that is asked for in each step."""
    (kw,), (share,) = _period_means(connection, schema.reserve, start, steps, step_seconds)
    return np.nan_to_num(kw) * share


def _period_means(
    connection: Connection, table: Table, start: float, steps: int, step_seconds: int
) -> tuple[Floats, Floats]:
    """For each column and step, the mean while it is stated, and for what part of the step."""
    edges = start + step_seconds * np.arange(steps + 1.0)
    during = select(table).where(table.c.end > start, table.c.start < float(edges[-1]))
    rows = np.array([*map(tuple, connection.execute(during.order_by(table.c.start)))], float)
    if not len(rows):
        nothing = np.zeros((len(table.columns) - 2, steps))
        return nothing * np.nan, nothing
    ends = rows[:, :2].clip(edges[0], edges[-1]) - start

    def by_step(values: Floats) -> Floats:
        """Periods never overlap, so one running integral serves all steps."""
        total = np.cumsum(values * np.diff(ends).ravel())
        running = np.column_stack([np.append(0, total[:-1]), total])
        return np.diff(np.interp(edges - start, ends.ravel(), running.ravel()))

    total = np.array([by_step(np.nan_to_num(values)) for values in rows.T[2:]])
    seconds = np.array([by_step(1.0 - np.isnan(values)) for values in rows.T[2:]])
    means = (total / np.where(seconds > 1e-6, seconds, np.nan)).round(9) + 0.0
    return means, (seconds / step_seconds).round(9)


def by_step_and_site(
    connection: Connection, table: Table, index: Mapping[str, int], times: range
) -> dict[str, Floats]:
    """Each column of `plans` or `usage`; NaN where there is no row."""
    names = [column.name for column in table.columns if not column.primary_key]
    found = np.full((len(times), len(index), len(names)), np.nan)
    rows = select(table).where(table.c.time >= times.start, table.c.time < times.stop)
    for time, site, *values in connection.execute(rows):
        if site in index:
            found[(time - times.start) // times.step, index[site]] = values
    return {name: found[..., number].copy() for number, name in enumerate(names)}


def as_rows(time: int, names: tuple[str, ...], **columns: Floats) -> list[dict[str, Any]]:
    """The other way round, for one step."""
    cells = zip(*(np.where(np.isnan(v), None, v).tolist() for v in columns.values()), strict=True)  # type: ignore[call-overload]
    return [
        {"time": time, "site": site, **dict(zip(columns, row, strict=True))}
        for site, row in zip(names, cells, strict=True)
    ]


def _readings(connection: Connection, start: float, end: float) -> list[Any]:
    readings = schema.readings.c
    query = select(readings.site, readings.time, *readings[HOME]).order_by(readings.time)
    return list(connection.execute(query.where(readings.time >= start, readings.time < end)))
