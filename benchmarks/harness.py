"""Timing, the OpenDSS unit, and the table that every benchmark prints."""

import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from feederflex.inputs.case import Case, build_case
from feederflex.study.options import scenario_from
from feederflex.study.simulate import assemble
from tests.support.data import real_feeder
from tests.support.opendss import OpenDss, ports_of


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def median_seconds(work: Callable[[Any], Any], inputs: Iterable[Any]) -> float:
    return statistics.median(seconds(work, value) for value in inputs)


def full_case(feeder: str = "ieee", **settings: Any) -> Case:
    """A real feeder with a car and PV at every home; `a__b` stands for the key `a.b`."""
    keys = {key.replace("__", "."): value for key, value in settings.items()}
    options = {"ev_share": 1, "pv_share": 1, "set": keys}
    return build_case(scenario_from(None, real_feeder(feeder) | options))


def opendss_snapshot_seconds(case: Case, port_kva: np.ndarray) -> float:
    """The median time to set every load and solve, over these rows of power."""
    network, ratings = case.scenario.network, case.scenario.files.ratings
    oracle = OpenDss(
        ports_of(case.feeder), network.feeder, ratings and ratings.path, network.nominal_v
    )
    return median_seconds(oracle.solve, port_kva)


def day_seconds(mechanism: str, rounds: int) -> tuple[float, float]:
    """Medians for an IEEE day's steps and tables with no guard, and for OpenDSS's 96 snapshots."""
    case, ours, theirs = full_case(mechanism=mechanism, guard="none", time__days=1), [], []
    for _ in range(rounds):
        simulation = assemble(case)
        steps = sum(seconds(simulation.advance, step) for step in range(96))
        ours.append(steps + seconds(simulation.loop.mechanism.tables))
        theirs.append(96 * opendss_snapshot_seconds(case, simulation.trace.kva[:]))
    return statistics.median(ours), statistics.median(theirs)


def peak_megabytes(code: str) -> float:
    """Run Python code in a new process, and return the most memory that it held. Linux only."""
    # `getrusage` would start from this process's own peak.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output([sys.executable, "-c", code + report], text=True)
    return int(output.split()[-1]) * 1024 / 1e6


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Print Markdown, for the performance page."""
    headings = list(headings)
    for cells in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(cells), "|")
    print(f"\n{_processor()}, Python {platform.python_version()}\n")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
