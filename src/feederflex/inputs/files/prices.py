"""Tables of prices."""

import re
from dataclasses import dataclass

import numpy as np

from feederflex.errors import some_of, suggestion
from feederflex.inputs.files import vocabulary
from feederflex.inputs.files.intervals import Intervals
from feederflex.inputs.files.series import Series, period_facts
from feederflex.inputs.files.timeline import Timeline, read_timeline
from feederflex.inputs.files.vocabulary import named
from feederflex.inputs.tables.column import Column
from feederflex.inputs.tables.quantities import Measure, quantities
from feederflex.inputs.tables.source import Source
from feederflex.inputs.tables.table import Table
from feederflex.inputs.tables.units import Unit, currency_in, price_unit
from feederflex.inputs.tables.words import squeezed
from feederflex.model.arrays import Ints

_MEASURE = Measure(price_unit, "EUR/MWh")
_CODES = {
    "deutschlandluxemburg|germanyluxembourg": "delu de",
    "belgien|belgium": "be",
    "d.nemark1|denmark1": "dk1",
    "d.nemark2|denmark2": "dk2",
    "frankreich|france": "fr",
    "niederlande|netherlands": "nl",
    "norwegen2|norway2": "no2",
    ".sterreich|austria": "at",
    "polen|poland": "pl",
    "schweden4|sweden4": "se4",
    "schweiz|switzerland": "ch",
    "tschechien|czechrepublic": "cz",
    "slowenien|slovenia": "si",
    "ungarn|hungary": "hu",
}
# A typical price per kWh lies between these, in currencies worth about a euro and in any.
_NEAR_EURO = ("EUR", "GBP", "USD", "AUD", "CAD", "NZD", "CHF", "$", "")
_LEAST, _MOST_NEAR_EURO, _MOST = 0.001, 5.0, 1000.0


@dataclass(frozen=True)
class PriceFile:
    """Prices per kWh, with short gaps filled."""

    source: Source
    imports: Series
    exports: Series | None
    currency: str


def read_prices(table: Table) -> PriceFile:
    source = table.source
    source.facts["kind"] = "prices"
    timeline = read_timeline(table)
    table = timeline.table
    column, export_column = _price_columns(timeline)
    rows = _area_rows(timeline)
    if source.options.area is not None and "area" not in source.facts:
        _choose_area(source, [candidate.name for candidate in table.columns])
    series, unit, intervals = _read(timeline, rows, column, "price")
    exports, facts = None, {"mean_price": round(series.mean, 9)}
    if export_column:
        exports = _read(timeline, rows, export_column, "export_price")[0]
        facts["mean_export_price"] = round(exports.mean, 9)
    texts = (
        *(c.sample[0] for c in table.columns if c.words == "currency" and c.sample),
        *table.preamble,
    )
    stated = next(filter(None, map(currency_in, texts)), "")
    currency = (stated if table.layout.unit else "") or unit.currency or stated
    period = period_facts(source, [series])
    source.conclude(
        kind="prices", currency=currency or None, rows=len(intervals.rows), **period, **facts
    )
    return PriceFile(source, series.filled(source), exports and exports.filled(source), currency)


def price_like(table: Table, columns: list[Column]) -> list[Column]:
    """The columns of numbers that have a price's unit, or else its name."""
    numbers = [column for column in columns if column.sort == "number"]
    with_unit = [c for c in numbers if price_unit(c.name) and not re.search(r"\bco2?\b", c.words)]
    return table.stated("price") or with_unit or named(numbers, vocabulary.PRICE)


def _read(
    timeline: Timeline, rows: Ints, column: Column, role: str
) -> tuple[Series, Unit, Intervals]:
    table, source = timeline.table, timeline.table.source
    source.note_column(role, column.name)
    table.refuse(
        column.numbers.unreadable & np.isin(np.arange(len(table)), rows), column, "is not a number."
    )
    values, unit = quantities(table, column, _MEASURE)
    intervals = Intervals.of(timeline, rows, values)
    if (series := intervals.series(values, counted=role == "price")) is None:
        raise source.error(f"it has no prices under '{column.name}'.")
    typical = np.nanquantile(abs(series.values), 0.75)
    most = _MOST_NEAR_EURO if unit.currency in _NEAR_EURO else _MOST
    if source.options.unit is None and (
        typical > most or (0 < typical < _LEAST and unit.scale < 1)
    ):
        raise source.error(
            f"in {unit.name}, the prices under '{column.name}' are about {typical:.3g} per kWh, "
            "which "
            f"is not plausible. State their unit, as with {source.hint('unit', 'EUR/MWh')}."
        )
    return series, unit, intervals


def _price_columns(timeline: Timeline) -> tuple[Column, Column | None]:
    table, source = timeline.table, timeline.table.source
    free = [column for column in table.columns if column not in timeline.columns]
    candidates = price_like(table, free) or [column for column in free if column.sort == "number"]
    exports = table.stated("export_price") or named(price_like(table, free), [vocabulary.EXPORT])
    if table.stated("price") and not exports:
        exports = named([c for c in free if price_unit(c.name)], [vocabulary.EXPORT])
    imports = table.stated("price") or [column for column in candidates if column not in exports]
    if not imports:
        raise table.unclear("the import price", "price")
    if len(exports) > 1:
        raise table.unclear("the export price", "export_price", exports)
    if len(imports) > 1 and table.layout.name == "ENTSO-E":
        imports = named(imports, ["day ahead"])
    if len(imports) > 1:
        if source.options.area is None and not (table.layout.kind or price_unit(imports[0].name)):
            raise table.unclear("the price", "price", imports)
        imports = [imports[_choose_area(source, [column.name for column in imports])]]
    return imports[0], next((column for column in exports if column is not imports[0]), None)


def _area_rows(timeline: Timeline) -> Ints:
    """The rows of the chosen area, where a column names each row's."""
    table = timeline.table
    texts = [c for c in table.columns if c.sort == "text" and c not in timeline.columns]
    columns = table.stated("area") or named(texts, vocabulary.AREA, but="time")[:1]
    columns += [c for c in named(texts, ["^sequence$"]) if len(c.labels()[1]) > 1]
    if not columns:
        return np.arange(len(table))
    codes, names = zip(*(column.labels() for column in columns), strict=True)
    kinds, kind_of = np.unique(np.array(codes), axis=1, return_inverse=True)
    labels = [
        " ".join([*n, ""][code] for n, code in zip(names, kind, strict=True)) for kind in kinds.T
    ]
    return np.flatnonzero(kind_of == _choose_area(table.source, labels))


def _choose_area(source: Source, labels: list[str]) -> int:
    names = [re.sub(r"\s*\[.*|\s*\([^)]*/.*|^BZN\|", "", label) for label in labels]
    if len(set(names)) < len(names):
        names = labels
    wanted, found = source.options.area, [0] * (len(names) == 1)
    if wanted is not None:
        key = squeezed(wanted).removeprefix("bzn")
        coded = "|".join(name for name, codes in _CODES.items() if key in codes.split())
        found = [i for i, name in enumerate(names) if key in (squeezed(name), squeezed(labels[i]))]
        found = found or [
            i for i, name in enumerate(names) if re.fullmatch(coded or "-", squeezed(name))
        ]
        found = found or [
            i for i, name in enumerate(names) if key in map(squeezed, re.split(r"[ _]", name))
        ]
    if len(found) != 1:
        listed = some_of((f"'{name}'" for name in names), 25)
        if wanted is None:
            raise source.error(f"it holds several areas: {listed}. Choose one with --area.")
        raise source.error(
            f"it has no single area '{wanted}', but {listed}.{suggestion(wanted, names)}"
        )
    source.facts["area"] = names[found[0]]
    return found[0]
