"""Tables of household load and PV output."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from feederflex.errors import InputError, some_of
from feederflex.inputs.files import vocabulary
from feederflex.inputs.files.intervals import Intervals
from feederflex.inputs.files.series import Series, period_facts
from feederflex.inputs.files.timeline import Timeline, read_timeline
from feederflex.inputs.files.vocabulary import named
from feederflex.inputs.tables.column import Column
from feederflex.inputs.tables.quantities import Measure, quantities
from feederflex.inputs.tables.source import Source
from feederflex.inputs.tables.table import Table
from feederflex.inputs.tables.units import Unit, energy_unit
from feederflex.inputs.tables.words import squeezed, words
from feederflex.inputs.tables.zones import HOUR
from feederflex.model.arrays import Floats, Ints

Use: TypeAlias = Literal["load", "pv"]

_MEASURE = Measure(energy_unit, "kWh")
_NOT_POWER = (
    r"cost|pri[cjsx]|pre[ciz]|temp|volt|current|irrad|co2|\b(id|year|month|day|postcode)\b|capacity"
)
# The sorts of channel that serve each use, the best first. None is a channel that does not say.
_SERVES: dict[Use, tuple[str | None, ...]] = {"load": ("load", None), "pv": ("pv", None, "export")}
_REGISTER_RISES = 20
_LARGEST_HOME_KW = 100


class Channel(NamedTuple):
    """One measured series in kW, and whether it is `load`, `pv` or `export`."""

    name: str
    sort: str | None
    power_kw: Series
    rating_kw: float | None


@dataclass(frozen=True)
class ProfileFile:
    """The channels of each meter in a file.

    Attributes:
        home: The zone of the people's clocks, if the file tells.
    """

    source: Source
    meters: dict[str, list[Channel]]
    home: tzinfo | None

    def channels(self, use: Use) -> dict[str, list[Channel]]:
        """For each meter that has any, the channels that add up to its load, or to its PV."""
        wanted, found = self.source.options.channel, {}
        for meter, channels in self.meters.items():
            choices = [[c for c in channels if c.sort == sort] for sort in _SERVES[use]]
            if wanted is not None:
                choices = [[c for c in channels if squeezed(c.name) == squeezed(wanted)]]
            if chosen := next(filter(None, choices), None):
                found[meter] = chosen
        return found

    def power_kw(self, use: Use) -> dict[str, Series]:
        """Each meter's load; or its PV output per kW of rating. Short gaps are filled."""
        source, power_kw = self.source, {}
        for meter, channels in self.channels(use).items():
            series = Series.sum_of([channel.power_kw.filled(source) for channel in channels])
            if use == "pv":
                series = self._per_kw(series, channels[0])
            elif any(channel.sort == "export" for channel in self.meters[meter]):
                source.warn(
                    "its meter also exports, so its import is less than the household's load."
                )
            power_kw[meter] = series
        if not power_kw:
            names = some_of(dict.fromkeys(c.name for meter in self.meters.values() for c in meter))
            hint = source.hint("channel", "NAME")
            raise source.error(f"it has no {use} channel, only {names}. Choose one with {hint}.")
        return power_kw

    def _per_kw(self, series: Series, channel: Channel) -> Series:
        source, values = self.source, series.values
        if channel.sort == "export":
            source.warn("it measures export, which is less than the PV's output.")
        if np.nansum(values) < 0:  # generation written as negative load
            values = -values
        rating_kw = source.options.rating_kw or channel.rating_kw
        if not rating_kw:
            rating_kw = float(np.nanmax(values, initial=0)) or 1.0
            hint = source.hint("rating_kw", "KW")
            source.warn(
                "it gives no size for its PV, so its peak output counts as full power. State one "
                f"with {hint}."
            )
        return Series(series.edges, (values / rating_kw).clip(0))


def read_profile(table: Table) -> ProfileFile:
    source = table.source
    source.facts["kind"] = "profile"
    timeline = read_timeline(table)
    meters, rows = defaultdict(list), 0
    groups = list(_groups(timeline))
    for meter, name, sort, columns in _value_columns(timeline):
        values, unit = _read_values(timeline.table, columns)
        for row_meter, row_channel, group in groups:
            series, count = _series(timeline, group, values, unit, name)
            rows += count
            if series is not None:
                rating_kw = _rating_kw(timeline.table, group)
                channel = Channel(
                    row_channel or name, _sort(row_channel) or sort, series, rating_kw
                )
                meters[meter or row_meter].append(channel)
    if not meters:
        raise source.error("it has no readings.")
    profile = ProfileFile(source, dict(meters), timeline.zones.home)
    totals: dict[str, float] = defaultdict(float)
    for channel in (channel for channels in meters.values() for channel in channels):
        totals[channel.name] += channel.power_kw.integral
    main = [
        c
        for channels in (profile.channels("load") or profile.channels("pv")).values()
        for c in channels
    ]
    if not main:
        profile.power_kw("load")
    if (largest := max(c.power_kw.mean if c.sort != "pv" else 0 for c in main)) > _LARGEST_HOME_KW:
        source.warn(f"a mean of {largest:,.0f} kW is far more than a home's. Is the unit right?")
    source.conclude(
        kind="profile",
        meters=len(meters),
        rows=rows,
        **period_facts(source, [channel.power_kw for channel in main]),
        total_kwh=round(sum(channel.power_kw.integral for channel in main), 6),
        channels_kwh={name: round(total, 6) for name, total in totals.items()},
    )
    return profile


def _sort(label: str) -> str | None:
    patterns = {"export": vocabulary.EXPORT, "pv": vocabulary.PV, "load": vocabulary.LOAD}
    return next(
        (sort for sort, pattern in patterns.items() if re.search(pattern, words(label))), None
    )


def _value_columns(timeline: Timeline) -> Iterator[tuple[str, str, str | None, list[Column]]]:
    """Yield a meter (if columns are meters), a channel's name and sort, and the columns to add."""
    table, source = timeline.table, timeline.table.source
    if stated := {
        use: columns for use in ("load", "pv", "value") if (columns := table.stated(use))
    }:
        for use, columns in stated.items():
            source.note_column(use, name := " + ".join(column.name for column in columns))
            yield "", name, None if use == "value" else use, columns
        return
    if table.layout.name == "PVGIS":
        raise source.error(
            "it has no power column, only irradiance. Download it from PVGIS again with PV power "
            "ticked."
        )
    labels = timeline.columns + _label_columns(timeline)
    numbers = [
        column for column in table.columns if column.sort == "number" and column not in labels
    ]
    with_unit = [c for c in numbers if any(map(energy_unit, [c.name, *c.sample[:1]]))]
    columns = named(with_unit, [""], but=vocabulary.PLANT_SIZE) or named(
        numbers, [""], but=_NOT_POWER
    )
    if not columns:
        raise table.unclear("power or energy", "load")
    by_sort = defaultdict(list)
    for column in columns:
        by_sort[_sort(column.name)].append(column)
    if source.options.wide:
        by_sort = defaultdict(list, {None: columns})
    elif len(by_sort) > 1:
        by_sort.pop(None, None)
    for sort, same in by_sort.items():
        role = "pv" if sort == "pv" else "load"
        if len(same) > 1 and not (source.options.wide or _are_meters(same)):
            error = table.unclear(f"the {role}", role, same)
            hint = source.hint("wide", "true")
            raise InputError(
                f"{error} Join headings with + to add them; if each is a meter, give {hint}."
            )
        source.note_column(sort or "value", some_of(column.name for column in same))
        for column in same:
            meter = re.sub(r"\s*[\[(].*", "", column.name) if len(same) > 1 else ""
            yield meter, (sort or "value") if meter else column.name, sort, [column]


def _are_meters(columns: list[Column]) -> bool:
    """Numbered headings are meters, unless they number the parts of one."""
    parts = r"\b(l[123]|phase|tarif+|t[12]|total|sum|net|grid|batter\w+|day|night|peak|string)\b"
    return all(re.search(r"\d", column.words) for column in columns) and not named(columns, [parts])


def _label_columns(timeline: Timeline) -> list[Column]:
    return [column for column in _meter_and_channel(timeline) if column]


def _meter_and_channel(timeline: Timeline) -> tuple[Column | None, Column | None]:
    table = timeline.table
    free = [c for c in table.columns if c not in timeline.columns and c.sort != "empty"]
    # A column that numbers the rows is no meter's name.
    repeating = [c for c in free if c.sort == "text" or len(c.labels()[1]) <= len(table) / 4]
    meters = table.stated("meter") or named(repeating, vocabulary.METER)
    channels = named([c for c in free if c.sort == "text"], vocabulary.CHANNEL)
    return next(iter(meters), None), next(iter(channels), None)


def _groups(timeline: Timeline) -> Iterator[tuple[str, str, Ints]]:
    """Yield each meter and channel that the rows name, with its rows."""
    table, codes, names = timeline.table, [], []
    for role, column in zip(("meter", "channel"), _meter_and_channel(timeline), strict=True):
        code, labels = column.labels() if column else (np.full(len(table), -1), [])
        codes.append(code)
        names.append([*labels, ""])
        if column:
            table.source.note_column(role, column.name)
    key = codes[0] * len(names[1]) + codes[1]
    order = np.argsort(key, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
        yield names[0][codes[0][rows[0]]], names[1][codes[1][rows[0]]], rows


def _read_values(table: Table, columns: list[Column]) -> tuple[Floats, Unit]:
    for column in columns:
        table.refuse(column.numbers.unreadable, column, "is not a number.")
    parts, units = zip(*(quantities(table, column, _MEASURE) for column in columns), strict=True)
    if len({unit.is_power for unit in units}) > 1:
        raise table.source.error("power and energy cannot be added.")
    return np.sum(parts, axis=0), units[0]


def _series(
    timeline: Timeline, rows: Ints, values: Floats, unit: Unit, name: str
) -> tuple[Series | None, int]:
    """One channel in kW, and its number of rows."""
    intervals = Intervals.of(timeline, rows, values)
    if unit.is_power or not _is_register(name, values[intervals.rows]):
        return intervals.series(values, per_hour=not unit.is_power), len(intervals.rows)
    timeline.table.source.warn(f"'{name}' only rises, so it is read as a meter's running total.")
    closed = Intervals.of(timeline, rows, values, stamp="end")
    known = ~np.isnan(values[closed.rows])
    moments, first = np.unique(closed.ends[known], return_index=True)
    totals = values[closed.rows[known]][first]
    return Series(moments, np.diff(totals) * HOUR / np.diff(moments)), len(rows)


def _is_register(name: str, values: Floats) -> bool:
    """A register never falls, and rises in many steps; a few will do if its name says so."""
    rises = np.diff(values[~np.isnan(values)])
    least = (
        2 if re.search(vocabulary.REGISTER, words(name)) else max(len(rises) / 4, _REGISTER_RISES)
    )
    return bool(np.count_nonzero(rises) >= least and rises.min() >= 0)


def _rating_kw(table: Table, rows: Ints) -> float | None:
    for column in named(table.columns, [vocabulary.PLANT_SIZE]):
        if column.sort == "number" and column.numbers.values[rows[0]] > 0:
            return float(column.numbers.values[rows[0]])
    for line in table.preamble:
        size = re.search(r"(?i)\(kwp?\)\W*(\d+(?:[.,]\d+)?)", line)
        if size and re.search(vocabulary.PLANT_SIZE, words(line)):
            return float(size[1].replace(",", "."))
    return None
