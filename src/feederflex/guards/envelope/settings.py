"""Options of the envelope guard."""

from typing import Literal, TypeAlias

from pydantic import Field

from feederflex.model.settings import Settings

Objective: TypeAlias = Literal["proportional", "max_min", "least_cut"]


class EnvelopeSettings(Settings):
    """Options of the `envelope` guard."""

    shape: Literal["range", "point"] = "range"
    """A range is safe whatever each site does within it. The paper's point is safe only if every
    site does exactly what it was granted."""
    objective: Objective = "proportional"
    """How scarce capacity is shared: proportional fairness, max-min fairness, or the paper's
    least total cut."""
    favour_urgent: bool = True
    """Under proportional fairness, cars with little slack come first and discharge comes last."""
    reactive_power: bool = False
    """Let the guard set the reactive power of PV inverters to make room."""
    max_reactive_share: float = Field(0.44, gt=0, le=1)
    """The most reactive power that an inverter gives, as a share of its rating."""
    split: bool | None = None
    """Solve each transformer's network by itself, within the limits above it. Unset: on feeders
    with more than 400 site phases."""
