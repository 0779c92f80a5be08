"""Independent random streams, so that changing one part of a scenario leaves the rest alone."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from feederflex.model.arrays import Floats


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """Return the generator that a seed gives for one purpose, such as one site's driving."""
    digest = hashlib.sha256("\0".join(purpose).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def lots(names: Sequence[str], seed: int, purpose: str) -> Floats:
    """A number from 0 to 1 for each site, which its place in the feeder's file does not change."""
    return _lots(tuple(names), seed, purpose).copy()


@lru_cache(maxsize=32)  # the service asks in every step
def _lots(names: tuple[str, ...], seed: int, purpose: str) -> Floats:
    return np.array([stream(seed, purpose, name.lower()).random() for name in names])
