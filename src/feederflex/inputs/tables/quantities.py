"""Columns of numbers with their units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederflex.inputs.tables.column import Column
from feederflex.inputs.tables.table import Table
from feederflex.inputs.tables.units import Unit
from feederflex.model.arrays import Floats

_UNIT_HEADINGS = {"unit", "units", "uom", "einheit", "unite", "eenheid", "unidad", "unita", "enhet"}


class Measure(NamedTuple):
    """How to find one kind of unit in a text, and an example of it for messages.

    Attributes:
        at_least_one: Values are seldom below 1 in the project's unit, so in Wh they are thousands.
    """

    unit_in: Callable[[str], Unit | None]
    example: str
    at_least_one: bool = False


def find_unit(table: Table, column: Column, measure: Measure) -> Unit | None:
    """The user's word wins, then the cells', the heading's, the preamble's and the layout's."""
    if (stated := table.source.options.unit) is not None:
        if unit := measure.unit_in(stated):
            return unit
        raise table.source.error(f"'{stated}' is not a unit such as {measure.example}.")
    notes = {measure.unit_in(line) for line in table.preamble if _may_state_unit(line)} - {None}
    beside = _unit_column(table)
    texts = (
        *(text for text, _ in column.numbers.units),
        column.name,
        *(beside.sample[:1] if beside else ()),
    )
    found = (*map(measure.unit_in, texts), *(notes if len(notes) == 1 else ()))
    return next(filter(None, found), None) or measure.unit_in(table.layout.unit or "")


def quantities(
    table: Table, column: Column, measure: Measure, unit: Unit | None = None
) -> tuple[Floats, Unit]:
    """Read a column in the project's own unit. `unit` is for when nothing states one."""
    source = table.source
    if not (unit := find_unit(table, column, measure) or unit):
        hint = source.hint("unit", measure.example)
        raise source.error(f"it gives no unit for '{column.name}'. State it, as with {hint}.")
    scale = np.full(len(table), unit.scale)
    if source.options.unit is None:
        by_row = list(column.numbers.units)
        if (beside := _unit_column(table)) and not measure.unit_in(column.name):
            codes, texts = beside.labels()
            by_row += [(text, np.flatnonzero(codes == code)) for code, text in enumerate(texts)]
        for text, rows in by_row:
            if own := measure.unit_in(text):
                scale[rows] = own.scale if own.is_power == unit.is_power else np.nan
        table.refuse(
            np.isnan(scale), column, f"is not in a unit like {unit.name}, as other rows are."
        )
    source.facts["unit"] = unit.name
    small = scale.max() >= 1
    return table.values(column, small=small, large=measure.at_least_one and not small) * scale, unit


def _unit_column(table: Table) -> Column | None:
    return next((column for column in table.columns if column.words in _UNIT_HEADINGS), None)


def _may_state_unit(line: str) -> bool:
    """Not a line such as `System size (kW): 4`, which measures something else."""
    return "unit" in line.lower() or "einheit" in line.lower() or " in " in line
