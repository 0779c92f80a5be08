"""The paper's way to the fronts: NSGA-III from feasible starting points, through pymoo."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from feederflex.mechanisms.vpp.fronts import Households
from feederflex.model.arrays import Bools, Floats


class _Shares(Problem):  # type: ignore[misc]
    """Two objectives of genes from 0 to 1, each of which stands for a feasible action."""

    def __init__(self, genes: int, objectives: Callable[[Floats], Floats]) -> None:
        super().__init__(n_var=genes, n_obj=2, xl=0.0, xu=1.0)
        self._objectives = objectives

    def _evaluate(self, genes: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self._objectives(genes)


def household_actions(
    homes: Households, offers: int, generations: int, seed: int
) -> tuple[Bools, Floats, Floats]:
    random = np.random.default_rng(seed)
    actions = [
        _household(Households(*own), offers, generations, random)
        for own in zip(*homes, strict=True)
    ]
    on, car_kw, battery_kw = map(np.array, zip(*actions, strict=True))
    return on, car_kw, battery_kw


def aggregator_packages(
    low: Floats, high: Floats, level_kw: float, offers: int, generations: int, seed: int
) -> Floats:
    def objectives(genes: Floats) -> Floats:
        net_kw = low + genes * (high - low)
        return np.column_stack([abs(net_kw.sum(axis=1) - level_kw), -abs(net_kw).sum(axis=1)])

    random = np.random.default_rng(seed)
    # Independent genes alone would all add up to much the same total.
    start = (np.linspace(0, 1, offers)[:, None] + random.normal(0, 0.1, (offers, len(low)))).clip(
        0, 1
    )
    return low + _evolve(objectives, start, generations, random) * (high - low)


def _household(
    home: Households, offers: int, generations: int, random: np.random.Generator
) -> tuple[Bools, Floats, Floats]:
    def decode(genes: Floats) -> tuple[Bools, Floats, Floats]:
        battery_kw = genes[:, -1] * (home.charge_kw + home.discharge_kw) - home.discharge_kw
        return genes[:, :-2] > 0.5, genes[:, -2] * home.car_kw, battery_kw

    def objectives(genes: Floats) -> Floats:
        on, car_kw, battery_kw = decode(genes)
        load_kw = on @ home.appliance_kw + car_kw
        return np.column_stack([load_kw + battery_kw, -load_kw - battery_kw.clip(0)])

    # Figure 3: appliances are switched on by earliest deadline first.
    count = len(home.appliance_kw)
    start: Floats = random.random((offers, count + 2))
    start[:, :count] = (
        np.arange(count) < random.integers(count + 1, size=(offers, 1))
    ) / 2 + start[:, :count] / 2
    start[0], start[-1] = 0, 1
    if home.appliance_kw.any() or home.car_kw + home.charge_kw + home.discharge_kw > 0:
        start = _evolve(objectives, start, generations, random)
    return decode(start)


def _evolve(
    objectives: Callable[[Floats], Floats],
    start: Floats,
    generations: int,
    random: np.random.Generator,
) -> Floats:
    """Return as many members as at the start, from the first front, by their first objective."""
    size, genes = start.shape
    shares = np.linspace(0, 1, size)
    algorithm = NSGA3(np.column_stack([shares, 1 - shares]), size, sampling=start)
    with np.errstate(all="ignore"):  # pymoo divides by an objective's range, which may be zero
        found = minimize(
            _Shares(genes, objectives),
            algorithm,
            ("n_gen", generations),
            seed=int(random.integers(2**31)),
        )
    front = found.pop[found.pop.get("rank") == 0]
    order = np.argsort(front.get("F")[:, 0], kind="stable")
    return front.get("X")[order[np.rint(shares * (len(order) - 1)).astype(int)]]
