"""Less searching for cycles, in processes that are ours: the command's and its workers'."""

import atexit
import gc

_OBJECTS_PER_COLLECTION = 30_000


def collect_rarely() -> None:
    """The libraries make many objects and little garbage, and an exit frees all anyway."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
