"""Stored readings, meter values and prices as arrays over sites or steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, func, or_, select

from feederflex.live.store import schema
from feederflex.model.arrays import Floats

HOME = ("household_kw", "household_kvar", "pv_kw", "pv_available_kw")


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


def mean_car_kw(
    connection: Connection, index: Mapping[str, int], start: float, end: float
) -> Floats:
    """By the chargers' own times, with energy spread evenly between two meter values."""
    stays, kw = schema.stays.c, np.zeros(len(index))
    during = stays.started < end, or_(stays.ended.is_(None), stays.ended >= start)
    first, last = (net_wh_at(connection, moment, *during) for moment in (start, end))
    for stay, site in connection.execute(select(stays.id, stays.site).where(*during)):
        if site in index and stay in first:
            kw[index[site]] += (last[stay] - first[stay]) * 3.6 / (end - start)
    return kw


def net_wh_at(connection: Connection, moment: float, *which_stays: Any) -> dict[int, float]:
    """Each stay's import register less its export register."""
    values, stays = schema.meter_values.c, schema.stays.c
    sides: list[dict[int, tuple[float, float]]] = []
    for nearest, side in ((func.max, values.time <= moment), (func.min, values.time > moment)):
        time = select(nearest(values.time)).where(values.stay == stays.id, values.fault == "", side)
        found = (
            select(stays.id, time.scalar_subquery().label("time")).where(*which_stays).subquery()
        )
        rows = connection.execute(
            select(values.stay, values.time, values.import_wh - values.export_wh)
            .join(found, (values.stay == found.c.id) & (values.time == found.c.time))
            .where(values.fault == "")
            .order_by(values.import_wh.desc() if sides else values.import_wh)
        )
        sides.append({stay: (at, wh) for stay, at, wh in rows})
    before, after = sides
    net_wh = {}
    for stay, later in (before | after).items():
        times, registers = zip(before.get(stay, later), later, strict=True)
        net_wh[stay] = float(np.interp(moment, times, registers))
    return net_wh


def known_prices(connection: Connection, start: float, steps: int, step_seconds: int) -> Floats:
    """Wholesale, import and feed-in prices by step, weighted by time; NaN where none is known."""
    prices, edges = schema.prices.c, start + step_seconds * np.arange(steps + 1.0)
    rows = connection.execute(
        select(schema.prices).where(prices.end > start, prices.start < float(edges[-1]))
    )
    total, seconds = np.zeros((2, 3, steps))
    for begin, end, *values in rows:
        overlap = np.diff(edges.clip(begin, end))
        for row, value in enumerate(values):
            if value is not None:
                total[row] += value * overlap
                seconds[row] += overlap
    return (total / np.where(seconds, seconds, np.nan)).round(9)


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
