"""A Dask client: on this machine's cores, or on a cluster."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from feederflex import _jit
from feederflex.errors import InputError

_CONNECT_SECONDS = 10
_PRELOAD = "from feederflex._garbage import collect_rarely; collect_rarely()"
_CONFIG = {
    "distributed.admin.large-graph-warning-threshold": "2GB",  # users' files travel in the graph
    "distributed.admin.low-level-log-length": 10,  # a logged message holds on to those files
    # Handing memory back at once makes work on large arrays far slower.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.scheduler.work-stealing-interval": "100ms",  # a worker may idle for that long
    "distributed.scheduler.worker-ttl": None,  # compiled code may hold a worker for long
    "distributed.worker.profile.enabled": False,
}
_log = logging.getLogger(__name__)


@contextmanager
def connected(scheduler: str | None, workers: int | None, jobs: int) -> Iterator[Client]:
    """Connect to a scheduler, or else start as many workers as are of use, on loopback."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        if scheduler:
            yield stack.enter_context(_client_of(scheduler))
            return
        stack.enter_context(_main_left_alone())
        cluster = LocalCluster(
            n_workers=min(workers or CPU_COUNT, jobs),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[_PRELOAD],
        )
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        client.forward_logging(_jit.__name__)
        yield client


def _client_of(scheduler: str) -> Client:
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers: {error}") from None
    if not client.nthreads():
        _log.warning("The scheduler has no workers yet; the runs wait for one.")
    return client


@contextmanager
def _main_left_alone() -> Iterator[None]:
    """A new process runs the user's script again, unless that looks like a package's main."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
