"""Designs side by side on the same homes, cars and prices."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from feederflex.engine.results.result import Result
from feederflex.mechanisms.catalogue import OPTIMAL
from feederflex.report.study_reports import comparison_report
from feederflex.study.batch.designs import Design, check_count, conclude, designs, row_of, table_of
from feederflex.study.batch.jobs import Job, Outcome
from feederflex.study.batch.runner import BatchOptions, Runner
from feederflex.study.batch.store import RUNS
from feederflex.study.options import PathLike, scenario_from

_BASELINE = "uncontrolled"
_CONFIDENCE = 0.95
_NOTICEABLE = 0.01  # of the currency
_WITH_INTERVALS = (
    *("system_cost", "gap", "violations", "missed_targets", "peak_kw", "losses_kwh"),
    *("curtailed_pv_kwh", "amenity", "fairness", "bills_total"),
)


def compare(
    scenario: PathLike | None = None,
    *,
    mechanisms: Iterable[str] | None = None,
    guards: Iterable[str] | None = None,
    seeds: int = 1,
    **options: Unpack[BatchOptions],
) -> Result:
    """Run several designs on identical inputs, as `feederflex compare` does.

    Args:
        scenario: A TOML file. With no file and no feeder, the built-in street is used.
        mechanisms: All of them by default, the optimum and your own included.
        guards: The scenario's by default.
        seeds: How many, from the scenario's own upwards. Several give intervals.
        **options: Those of `run`, and `out`, `scheduler`, `workers` and `progress`.

    Returns:
        The table `comparison`, with a row per design, and `runs`, with one per design and seed.
        A run that failed has its cause in the column `error`.

    Raises:
        InputError: A file or a value cannot be used.
    """
    with Runner(options) as runner:
        base = scenario_from(scenario, runner.options)
        chosen = designs(scenario, runner.options, mechanisms, guards or base.guard)
        runs = [(design, base.seed + n) for design in chosen for n in check_count(seeds, "--seeds")]
        runs_by_cost = runs[::-1]  # the slowest mechanisms are listed last
        jobs = [
            Job(design.applied_to(base, seed=seed), _folder(design) if seed == base.seed else None)
            for design, seed in runs_by_cost
        ]
        outcomes = dict(zip(runs_by_cost, runner.run(jobs), strict=True))
    table = table_of(row_of(outcomes[run], *run) | _against_others(outcomes, *run) for run in runs)
    bodies = {
        design: (f"{RUNS}/{_folder(design)}", outcomes[design, base.seed].body) for design in chosen
    }
    return conclude(
        "comparison",
        runner,
        [outcomes[run] for run in runs],
        {"comparison": _over_seeds(table) if seeds > 1 else table, "runs": table},
        lambda result: comparison_report(result, bodies),
        seeds=seeds,
    )


def _folder(design: Design) -> str:
    return OPTIMAL if design.mechanism == OPTIMAL else "-".join(design)


def _against_others(
    outcomes: Mapping[tuple[Design, int], Outcome], design: Design, seed: int
) -> dict[str, Any]:
    """Set a run against the optimum and against charging on arrival, where those were run."""
    own, best, usual = (
        outcomes.get((Design(name, design.guard), seed), Outcome())
        for name in (design.mechanism, OPTIMAL, _BASELINE)
    )
    cost, least, most = (run.summary.get("system_cost", np.nan) for run in (own, best, usual))
    worse_off = (
        np.subtract(own.bills, usual.bills) > _NOTICEABLE if own.bills and usual.bills else np.nan
    )
    figures = {
        "gap": cost - least,
        "gap_share": (cost - least) / (abs(least) or np.nan),
        "saving_share": (most - cost) / (most - least) if most - least > _NOTICEABLE else np.nan,
        "lower_bound": best.summary.get(OPTIMAL, {}).get("lower_bound", np.nan),
        "worse_off_share": np.mean(worse_off),
    }
    return {name: round(float(value), 6) + 0.0 for name, value in figures.items()}


def _over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over the seeds that ran, with Student's interval for the main figures."""
    groups = runs.groupby(list(Design._fields), sort=False)
    how: dict[str, Any] = {
        str(name): "mean" if column.dtype.kind in "if" else _commonest
        for name, column in runs.items()
        if name not in Design._fields
    }
    table = groups.agg(how | {"seed": "first", "format": "first"} if "format" in how else how)
    table["seeds"] = count = groups.error.agg(lambda errors: (errors == "").sum()).astype(int)
    for name in filter(table.__contains__, _WITH_INTERVALS):
        half = groups[name].sem() * stdtrit(count - 1, (1 + _CONFIDENCE) / 2)
        table[f"{name}_low"], table[f"{name}_high"] = table[name] - half, table[name] + half
    return table.round(6).reset_index()


def _commonest(words: "pd.Series[str]") -> str:
    return str(next(iter(words[words != ""].mode()), ""))
