"""How much more a network can carry."""

from collections.abc import Callable

import numpy as np

from feederflex.grid.limits import Limits
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.spool import in_turn

_MOST_KW_PER_SITE = 4096.0
_LEAST_KW_PER_SITE = 0.1
_HALVINGS = 26
_TRACE = 0.05  # tolerances: the coupling of a site far from the broken limit


def largest(is_safe: Callable[[float], bool], most: float, halvings: int) -> float:
    """The largest safe amount from 0 to `most`, by bisection."""
    safe, unsafe = 0.0, most
    for _ in range(halvings):
        trial = (safe + unsafe) / 2
        safe, unsafe = (trial, unsafe) if is_safe(trial) else (safe, trial)
    return safe


def even_capacity_kw(limits: Limits) -> float:
    """The largest total import within the limits, if every site takes the same."""
    network = limits.network
    site = network.feeder.ports.site
    share = 1 / np.bincount(site)[site] + 0j

    def is_safe(kw: float) -> bool:
        # A voltage that is too high with no load is not for imports to answer for.
        magnitudes = abs(network.solve(kw * share).phasors)
        excess = limits.excess(magnitudes)
        excess[: network.ports][magnitudes[: network.ports] > limits.low[: network.ports]] = 0
        return bool(excess.max() <= 0)

    each_kw = max(largest(is_safe, _MOST_KW_PER_SITE, _HALVINGS), _LEAST_KW_PER_SITE)
    return round(each_kw * (site[-1] + 1), 1)


def room_along(limits: Limits, base_kva: Complexes, extra_kva: Floats, halvings: int = 7) -> Floats:
    """For each row, the largest share of the extra power that passes the AC check.

    A limit that the base load breaks already may get no worse.
    """

    def excess(kva: Complexes) -> Floats:
        return limits.excess(abs(limits.network.solve(kva).phasors))

    base = excess(base_kva)
    allowed = np.where(base > 1, base + _TRACE, np.maximum(base, 0))
    safe = (excess(base_kva + extra_kva) <= allowed).all(axis=1).astype(float)
    (rows,) = (safe == 0).nonzero()
    for halving in range(1, halvings + 1) if len(rows) else ():
        trial = safe[rows] + 0.5**halving
        passes = (excess(base_kva[rows] + trial[:, None] * extra_kva[rows]) <= allowed[rows]).all(
            axis=1
        )
        safe[rows[passes]] = trial[passes]
    return safe


def room_by_phase_kw(limits: Limits, base_kva: Complexes) -> Floats:
    """For each row and phase, the most that its sites could add, in equal parts."""
    phase, most_kw = limits.network.feeder.ports.phase, even_capacity_kw(limits)
    room_kw = np.zeros((len(base_kva), 3))
    for rows in in_turn(limits.network.batches(len(base_kva))):
        for one in np.unique(phase):
            on_it = phase == one
            # A phase seldom carries more than twice its even share.
            top_kw = most_kw * min(2 * on_it.mean(), 1)
            extra_kva = np.tile(on_it * top_kw / on_it.sum(), (len(rows), 1))
            room_kw[rows, one] = top_kw * room_along(
                limits, base_kva[rows].astype(complex), extra_kva
            )
    return room_kw
