"""Checks of the arguments that researchers give to the papers' functions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feederflex.errors import InputError
from feederflex.model.arrays import Floats


def within(name: str, value: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return finite numbers as an array, or refuse them by name."""
    values = np.asarray(value, float)
    least, most = values.min(initial=np.inf), values.max(initial=-np.inf)
    if not (low <= least and most <= high and least > -np.inf and most < np.inf):
        bad = values[~(np.isfinite(values) & (values >= low) & (values <= high))].flat[0]
        rule = f"from {low:g} to {high:g}" if high < np.inf else f"{low:g} or more"
        raise InputError(f"{name} must be {rule if low > -np.inf else 'finite'}, not {bad:g}.")
    return values


def spread(shape: tuple[int, ...], **arrays: Floats) -> list[Floats]:
    """Give arrays one shape and one layout in memory, so that a kernel is compiled only once."""
    spread_out = []
    for name, values in arrays.items():
        if values.shape != shape or not (values.flags.c_contiguous and values.flags.writeable):
            try:
                values = np.array(np.broadcast_to(values, shape), order="C")
            except ValueError:
                raise InputError(
                    f"{name} has the shape {values.shape}, which does not fit {shape}."
                ) from None
        spread_out.append(values)
    return spread_out


def check_weights(name: str, weights: Sequence[float]) -> None:
    if not (min(weights) >= 0 and abs(sum(weights) - 1) < 1e-9):
        given = ", ".join(f"{weight:g}" for weight in weights)
        raise InputError(f"{name} must be 0 or more and sum to 1, not {given}.")
