"""What every reproduction returns."""

import math
from typing import NamedTuple


class Figure(NamedTuple):
    """One number of ours, and the paper's number or its claim in words."""

    case: str
    figure: str
    unit: str
    paper: float | None
    ours: float
    claim: str = ""
    spread: float = math.nan


class Reproduction(NamedTuple):
    """A paper's cases. The notes state every input that the paper leaves out."""

    citation: str
    figures: list[Figure]
    notes: list[str]
