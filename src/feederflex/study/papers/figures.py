"""What every reproduction returns."""

from typing import NamedTuple


class Figure(NamedTuple):
    """One number of ours, and the paper's if it gives one."""

    case: str
    figure: str
    unit: str
    paper: float | None
    ours: float


class Reproduction(NamedTuple):
    """A paper's cases. The notes state every input that the paper leaves out."""

    citation: str
    figures: list[Figure]
    notes: list[str]
