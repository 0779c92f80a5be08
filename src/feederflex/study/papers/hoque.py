"""The two cases of Hoque et al."""

import statistics
import time
from collections.abc import Iterator, Mapping
from importlib.resources import as_file, files
from typing import Any

import numpy as np

from feederflex.inputs.case import Case, build_case
from feederflex.mechanisms.p2p import match
from feederflex.model.step import Dispatch, Request
from feederflex.study.options import scenario_from
from feederflex.study.papers.figures import Figure, Reproduction
from feederflex.study.simulate import assemble, simulate

_CITATION = (
    "Hoque, Khorasany, Azim, Razzaghi and Jalili, "
    '"Dynamic Operating Envelope-Based Local Energy Market for Prosumers with Electric Vehicles"'
)
_PAPER_ENVELOPE = {"envelope.shape": "point", "envelope.objective": "least_cut"}
_EQUIPMENT = {
    "cars.share": 1,
    "cars.v2g_share": 1,
    "cars.battery_kwh": 55,
    "cars.charger_kw": 6.6,
    "pv.share": 1,
    "pv.rating_kw": 5,
    "time.days": 1,
}
_DESIGNS: dict[str, dict[str, Any]] = {
    "no guard": {"guard": "none"},
    "fixed 2.25 kW": {"guard": "fixed", "fixed.import_kw": 2.25, "fixed.export_kw": 2.25},
    "blocking": {"guard": "block"},
    "paper's envelope": _PAPER_ENVELOPE,
    "default envelope": {},
}
_PAPER_SECONDS = 2.31


def reproduce(options: Mapping[str, Any]) -> Reproduction:
    """Case I, and Case II on the feeder in `options` or else on the built-in street."""
    cases = {design: _case(options, changes) for design, changes in _DESIGNS.items()}
    notes = [
        "Case I: the impedances are not published, so voltages are not compared. Line 4 is rated "
        "for the 11.57 kW of Table III, on a stiff supply at unity power factor.",
        "Case I: least total cut does not say how nodes 4 and 5 share the cut, so only its sum "
        "can agree. The same holds for which buyer meets which seller.",
        f"Case II ran on '{cases['no guard'].feeder.name}'; the paper uses the IEEE European LV "
        "feeder. Its prices, sun and driving are not published, so the scenario's are used. It "
        "plots gains without numbers, and finds them highest under its envelope.",
        "The paper's time is a mean on an i7-8700; ours is the median over congested steps here.",
        *cases["no guard"].warnings,
    ]
    return Reproduction(_CITATION, [*_case_one(), *_case_two(cases)], notes)


def _case(options: Mapping[str, Any], changes: Mapping[str, Any]) -> Case:
    return build_case(scenario_from(None, options, defaults={**_EQUIPMENT, **changes}))


def _case_one() -> Iterator[Figure]:
    with as_file(files(__package__) / "hoque_five_nodes.dss") as feeder:
        simulation = assemble(_case({"feeder": feeder}, _PAPER_ENVELOPE))
    household_kw, nothing = simulation.world.household_kw[0], np.zeros(5)
    asked = Dispatch(car_kw=6.6 * np.array([1, 1, 1, -1, -1]), pv_kw=np.full(5, 3.71))
    request = Request(household_kw, nothing, asked, nothing)
    envelope = simulation.loop.guard.limit(request)
    assert envelope is not None
    granted_kw = np.clip(request.net_kw, -envelope.export_kw, envelope.import_kw)
    peers_kw = match(granted_kw, price=0.1).kwh.sum()
    for name, paper, ours in (
        ("Net power", (5.14, 6.54, 5.29, -7.86, -7.74), request.net_kw),
        ("Envelope", (5.14, 6.54, 5.29, -3.83, -7.74), granted_kw),
    ):
        for node in range(5):
            yield Figure("Case I", f"{name}, node {node + 1}", "kW", paper[node], ours[node])
    yield Figure("Case I", "Total cut", "kW", 4.03, abs(request.net_kw - granted_kw).sum())
    yield Figure("Case I", "Traded between peers", "kW", 11.57, peers_kw)
    yield Figure("Case I", "From the grid", "kW", 5.40, granted_kw.clip(0).sum() - peers_kw)


def _case_two(cases: Mapping[str, Case]) -> Iterator[Figure]:
    summaries = {design: simulate(case).summary for design, case in cases.items()}
    for key, name, unit, paper in (
        (
            "violations",
            "Violations",
            "steps",
            dict.fromkeys(["fixed 2.25 kW", "paper's envelope"], 0),
        ),
        ("missed_targets", "Missed targets", "stays", {"paper's envelope": 0}),
        ("traded_kwh", "Traded between peers", "kWh", {}),
        ("gain_total", "Gain over the grid alone", summaries["no guard"]["currency"], {}),
        ("bills_total", "Bills", summaries["no guard"]["currency"], {}),
    ):
        for design, summary in summaries.items():
            yield Figure("Case II", f"{name}, {design}", unit, paper.get(design), summary[key])
    for design, seconds in (("paper's envelope", _PAPER_SECONDS), ("default envelope", None)):
        if times := list(_congested_step_seconds(cases[design])):
            yield Figure(
                "Case II", f"Time per step, {design}", "s", seconds, statistics.median(times)
            )


def _congested_step_seconds(case: Case) -> Iterator[float]:
    simulation = assemble(case)
    for step in range(case.world.clock.steps):
        start = time.perf_counter()
        simulation.advance(step)
        if simulation.trace.cut_kw[step] > 0.001:
            yield time.perf_counter() - start
