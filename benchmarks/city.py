"""A week on each of 200 feeders, on a Dask cluster that loses a worker."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from distributed import Client

import feederflex
from benchmarks import harness
from feederflex.inputs.generate.street import street_script
from tests.support.cluster import cluster

_FEEDERS, _KILL_AFTER, _CITY = 200, 50, 10_000
_WEEK = {"ev_share": 1, "pv_share": 1, "days": 7, "set": {"households.source": "generated"}}


def main() -> None:
    os.environ["DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH"] = "10"  # as the docs advise
    cores, megabytes = len(os.sched_getaffinity(0)), {}
    with (
        TemporaryDirectory() as folder,
        cluster(Path(folder), cores + 1) as started,
        Client(started.address, set_as_default=False) as watcher,
    ):
        feeders = [Path(folder, f"street{seed}.dss") for seed in range(_FEEDERS)]
        for seed, path in enumerate(feeders):
            path.write_text(street_script(seed), encoding="utf-8")
        feederflex.run(feeder=feeders[0], **_WEEK)  # compiles

        def watch(done: int, _: int) -> None:
            held = watcher.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.proc.memory_info()
            )
            worker = psutil.Process(started.workers[-1].pid).memory_info()
            megabytes[done] = held.rss / 1e6, worker.rss / 1e6
            if done == _KILL_AFTER:
                started.workers[0].kill()

        start = time.perf_counter()
        options = {"scheduler": started.address, "out": Path(folder, "out"), "progress": watch}
        table = feederflex.sweep(feeders=feeders, **options, **_WEEK).sweep
        seconds = time.perf_counter() - start

        assert started.workers[0].wait() != 0
        assert table["network.feeder"].tolist() == list(map(str, feeders))
        assert set(table.error) == {""}
        assert table.system_cost.nunique() == _FEEDERS
        for at in range(_KILL_AFTER - 2, _KILL_AFTER + 8):  # the killed worker held some of these
            alone = feederflex.run(feeder=feeders[at], **_WEEK).summary
            assert table.system_cost[at] == alone["system_cost"]
    core_hours = seconds * cores / 3600 / _FEEDERS * _CITY * 365 / 7
    rows = [
        (f"The sweep, on {cores} cores", f"{seconds:.0f} s"),
        ("Feeders with one row and no error", f"{len(table)} of {_FEEDERS}"),
        (
            "Steps that break a limit which households alone do not",
            f"{(table.violations - table.household_violations).sum():.0f}",
        ),
        *(
            (
                f"{whose} memory after 20, 100 and 200 runs",
                ", ".join(f"{megabytes[done][at]:.0f}" for done in (20, 100, 200)) + " MB",
            )
            for at, whose in enumerate(("The scheduler's", "A worker's"))
        ),
        ("10,000 such feeders for a year", f"{core_hours:,.0f} core hours, estimated"),
    ]
    harness.print_table(("Work", "Measured"), rows)


if __name__ == "__main__":
    main()
