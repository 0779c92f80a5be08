"""The power flow, the step loop and the envelopes, against one OpenDSS snapshot."""

import statistics
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import harness
from feederflex.engine.simulation import Simulation
from feederflex.inputs.case import Case
from feederflex.study.simulate import assemble
from tests.support.data import real_feeder

_DAYS = 7
_REPEATS = 3
_LENGTHS = {
    "A day, with its result folder": {"days": 1},
    "A month": {"days": 30},
    "A year": {"days": 365},
    "Two years": {"days": 730},
    "A year with no guard, heat pumps, and ticks of 5 minutes": {
        "days": 365,
        "guard": "none",
        "set": {"heat_pumps.share": 1, "time.tick_minutes": 5},
    },
}


def timed_run(case: Case) -> tuple[Simulation, np.ndarray]:
    simulation = assemble(case)
    steps = range(case.world.clock.steps)
    return simulation, np.array([harness.seconds(simulation.advance, step) for step in steps])


def one_round() -> list[float]:
    case = harness.full_case(guard="none", time__days=_DAYS)
    simulation, step_seconds = timed_run(case)
    port_kva = simulation.trace.kva[:]
    times = [
        harness.opendss_snapshot_seconds(case, port_kva),
        harness.median_seconds(simulation.loop.guard.network.solve, port_kva),
        step_seconds.mean(),
    ]
    for shape in ("point", "range"):
        guarded, step_seconds = timed_run(
            harness.full_case(envelope__shape=shape, time__days=_DAYS)
        )
        times.append(np.median(step_seconds[guarded.trace.cut_kw > 0.001]))
    return times


def megabytes(**options: Any) -> float:
    options |= {name: str(path) for name, path in real_feeder("ieee").items()}
    with TemporaryDirectory() as out:
        options |= {"ev_share": 1, "pv_share": 1, "out": out}
        return harness.peak_megabytes(f"import feederflex; feederflex.run(**{options!r})")


def main() -> None:
    with threadpool_limits(1):
        one_round()  # compiles
        rounds = [one_round() for _ in range(_REPEATS)]
    times = [statistics.median(column) for column in zip(*rounds, strict=True)]
    work = {
        "One OpenDSS snapshot": "",
        "One power flow": "0.1",
        "A whole `p2p` step with no guard, mean": "0.12",
        "A whole step with a point envelope, median over congested steps": "5",
        "The same with a range envelope": "3",
    }
    rows = [
        (name, f"{taken * 1000:.3f} ms", f"{taken / times[0]:.3g}", target)
        for (name, target), taken in zip(work.items(), times, strict=True)
    ]
    for name, options in _LENGTHS.items():
        rows.append((name, f"{megabytes(**options):.0f} MB", "", "400 MB"))
    harness.print_table(("Work", "Measured", "In snapshots", "Target, at most"), rows)


if __name__ == "__main__":
    main()
