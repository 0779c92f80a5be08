"""A large network, a second worker, and the demo."""

import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import feederflex
from benchmarks import harness
from feederflex.plugin.catalogue import MECHANISMS
from tests.support.data import real_feeder

_FULL = {"ev_share": 1, "pv_share": 1}
_SWEEP_RUNS = 32
_DEMO_DESIGNS = [name for name in MECHANISMS.built_in if name != "locational"]


def large_day() -> tuple[float, float]:
    """Seconds and megabytes, in a process of its own."""
    options = _FULL | {"feeder": str(real_feeder("hpk11")["feeder"]), "days": 1}
    with TemporaryDirectory() as folder:
        note = Path(folder, "seconds")
        megabytes = harness.peak_megabytes(
            "import time; from feederflex import run; start = time.perf_counter()\n"
            f"summary = run(**{options!r}).summary\n"
            "assert summary['violations'] == summary['household_violations']\n"
            f"print(time.perf_counter() - start, file=open({str(note)!r}, 'w'))"
        )
        return float(note.read_text()), megabytes


def ieee_seconds(days: int) -> float:
    return harness.seconds(lambda: feederflex.run(**real_feeder("ieee") | _FULL, days=days))


def sweep_seconds(workers: int) -> float:
    options = real_feeder("ieee") | _FULL | {"days": 7, "workers": workers}
    return harness.seconds(lambda: feederflex.sweep(seeds=_SWEEP_RUNS, **options))


def demo_seconds() -> float:
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "feederflex", "compare", "--out", out]
        command += [f"--mechanism={name}" for name in _DEMO_DESIGNS]
        return harness.seconds(subprocess.check_output, command)


def main() -> None:
    demo_seconds()  # compiles
    demo, (_, opendss_day) = demo_seconds(), harness.day_seconds("uncontrolled", 5)
    small = statistics.median(ieee_seconds(1) for _ in range(7)) / 55
    large, megabytes = large_day()
    one, two = sweep_seconds(1), sweep_seconds(2)
    rows = [
        (
            "A day of 5,275 homes, per home, against IEEE's",
            f"{1000 * large / 5275:.1f} ms against {1000 * small:.1f} ms; {large:.0f} s in all",
            f"{large / 5275 / small:.2f}",
            "at most 0.4",
        ),
        ("Its memory", f"{megabytes:,.0f} MB", "", "under 4,000 MB"),
        ("A sweep on two workers", f"{two:.0f} s against {one:.0f} s", f"{one / two:.2f}", "1.7"),
        (
            "The demo on one seed without `locational`, against an OpenDSS day",
            f"{demo:.1f} s against {1000 * opendss_day:.0f} ms",
            f"{demo / opendss_day:.0f}",
            "at most 130",
        ),
    ]
    harness.print_table(("Work", "Measured", "Ratio", "Target"), rows)


if __name__ == "__main__":
    main()
