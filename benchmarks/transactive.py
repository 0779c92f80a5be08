"""The transactive plan and the paper's whole case, against Clarabel."""

import numpy as np
from threadpoolctl import threadpool_limits

import feederflex
from benchmarks import harness
from feederflex.mechanisms.transactive import plan_charging
from feederflex.study.papers.singhal import CASE
from tests.support import plans

_CARS = 160
_PLANS = _CARS * 30 * 24
_SHARED = ("price", "inconvenience", "smoothing")


def plan_seconds(v2g: bool) -> tuple[float, float]:
    """Per plan: ours for a fleet, checks included, and Clarabel's with its matrices ready."""
    sliders = np.linspace(0, 1, _CARS)
    problems = [
        plans.random_problem(i, v2g=v2g, slider=s, smoothing=0.001) for i, s in enumerate(sliders)
    ]
    shared = {name: problems[0][name] for name in _SHARED}
    fleet = {
        name: np.array([problem[name] for problem in problems]) for name in problems[0]
    } | shared
    programs = [plans.quadratic_program(problem | shared) for problem in problems]
    ours = harness.median_seconds(lambda _: plan_charging(**fleet), range(200)) / _CARS
    return ours, harness.median_seconds(plans.solve_with_clarabel, programs * 3)


def case_seconds(changes: dict[str, float]) -> float:
    return harness.seconds(lambda: feederflex.run(set=CASE | changes))


def main() -> None:
    rows = []
    case_seconds({"time.days": 1})  # compiles
    with threadpool_limits(1):
        for name, v2g in (("V2G", True), ("V1G", False)):
            ours, theirs = plan_seconds(v2g)
            measured = f"{ours * 1e6:.1f} µs against {theirs * 1e6:.0f} µs"
            rows.append(
                (f"A {name} plan", measured, f"{theirs / ours:.0f} times faster", "100 times")
            )
    whole, budget = case_seconds({}), theirs * _PLANS
    measured = f"{whole:.1f} s against {budget:.0f} s for the plans alone"
    rows.append(
        (
            "The paper's case, set-up and tables included",
            measured,
            f"{whole / budget:.2f}",
            "at most 0.2",
        )
    )
    megabytes = harness.peak_megabytes(f"import feederflex; feederflex.run(set={CASE!r})")
    rows.append(("Its memory", f"{megabytes:.0f} MB", "", "under 1,000 MB"))
    few, many = (
        case_seconds({"time.days": 3, "network.homes": 530 * n, "network.limit_kw": 2500 * n})
        for n in (1, 10)
    )
    rows.append(
        (
            "Ten times the cars and homes, 3 days",
            f"{many:.1f} s against {few:.1f} s",
            f"{many / few:.1f}",
            "at most 12",
        )
    )
    harness.print_table(("Work", "Measured", "Ratio", "Target"), rows)


if __name__ == "__main__":
    main()
