"""How much a network can carry, as one number."""

from collections.abc import Callable

import numpy as np

from feederflex.grid.limits import Limits

_MOST_KW_PER_SITE = 4096.0
_LEAST_KW_PER_SITE = 0.1
_HALVINGS = 26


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
