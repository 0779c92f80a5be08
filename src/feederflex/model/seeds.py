"""Independent random streams, so that changing one part of a scenario leaves the rest alone."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """Return the generator that a seed gives for one purpose, such as one site's driving."""
    digest = hashlib.sha256("\0".join(purpose).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])
