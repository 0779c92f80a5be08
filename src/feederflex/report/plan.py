"""A plan in plain words: its one sentence, its table, and its page."""

import math

from feederflex.errors import count_of
from feederflex.grid.unbalance import UNBALANCE_LIMIT
from feederflex.model.result import Result
from feederflex.report.charts.plan import TITLES, options_over_the_years, upgrades_map
from feederflex.report.page import render
from feederflex.report.verdicts import Grid, Row, design_name

_ADVICE = {
    "reinforce": "reinforce it",
    "tariff": "bring in a capacity tariff",
    "dimming": "dim devices while it is congested",
    "droop": "let devices follow their own voltage",
    "market": "run a market",
}


def plan_sentence(result: Result) -> str:
    summary, rows = result.summary, result.plan.to_dict("records")
    settings, nothing, currency = summary["scenario"]["plan"], rows[0], summary["currency"]
    last = settings["first_year"] + settings["years"] - 1
    if math.isnan(nothing["first_failure"]):
        holds = f"Left alone, {summary['feeder']} holds through {last}"
        if math.isnan(year := nothing["earliest_failure"]):
            return _ended(holds, nothing)
        return _ended(f"{holds}, though it fails in {year:.0f} if other homes adopt", nothing)
    opening = f"Left alone, {summary['feeder']} fails in {nothing['first_failure']:.0f}"
    if not (holding := [row for row in rows if row["holds"]]):
        return f"{opening}, and no option holds through {last} with the upgrades on offer."
    best = min(holding, key=lambda row: row["present_cost"])
    works = f"{best['upgrade_cost']:,.0f} {currency} of upgrades"
    if best is nothing:
        return _ended(f"{opening}; the cheapest answer is to reinforce it then, with {works}", best)
    if best["upgrades"]:
        needs = f"{works} in {best['first_failure']:.0f}"
    elif math.isnan(year := best["earliest_failure"]):
        needs = f"no upgrade through {last}"
    else:
        needs = f"no upgrade through {last} (but does in {year:.0f} if other homes adopt)"
    upgrades, whole = (nothing[key] - best[key] for key in ("present_upgrade_cost", "present_cost"))
    gain = f" and saves {whole:,.0f} {currency} against reinforcing alone"
    gain += f", {upgrades:,.0f} of it on upgrades" * (0 < upgrades < whole)
    answer = f"the cheapest answer is to {_ADVICE[best['option']]}, which needs {needs}"
    return _ended(f"{opening}; {answer}{gain if nothing['holds'] else ''}", best)


def plan_grid(result: Result) -> Grid:
    currency, least = result.summary["currency"], result.plan.present_cost.min()
    headings = [
        "Option",
        "First fails",
        "What binds",
        f"Upgrades, {currency}",
        f"Present cost, {currency}",
        "Above the least",
    ]
    rows = [
        [
            *(TITLES[row["option"]], _failure(row), row["binding_limit"] or "-"),
            f"{row['upgrade_cost']:,.0f}" + ", not enough" * (not row["holds"]),
            *(f"{row['present_cost']:z,.0f}", f"{row['present_cost'] - least:,.0f}"),
        ]
        for row in result.plan.to_dict("records")
    ]
    return Grid(headings, rows)


def drivers_grid(result: Result) -> Grid:
    """What is given up in the last year, on the upgraded feeder."""
    columns = {
        "amenity": ("Time standing charged", ".0%"),
        "missed_targets": ("Missed targets", ",.0f"),
        "held_back_hours": ("Hours held back", ",.0f"),
        "discomfort_degree_hours": ("Cold, degree-hours", ",.0f"),
        "curtailed_pv_kwh": ("PV lost, kWh", "z,.0f"),
        "bills_total": (f"Bills, {result.summary['currency']}", "z,.0f"),
        "ageing": ("Transformer ageing", ".2g"),
        "max_unbalance": ("Unbalance", ".1%"),
    }
    rows = [
        [TITLES[row["option"]], *(format(row[key], style) for key, (_, style) in columns.items())]
        for row in result.plan.to_dict("records")
    ]
    return Grid(["Option", *(heading for heading, _ in columns.values())], rows)


def feeders_grid(result: Result) -> Grid:
    headings = ["Feeder", "First fails", "What binds", f"Upgrades, {result.summary['currency']}"]
    planned = (row for row in result.feeders.to_dict("records") if not row["error"])
    rows = [
        [row["feeder"], _failure(row), row["binding_limit"] or "-", f"{row['upgrade_cost']:,.0f}"]
        for row in planned
    ]
    return Grid(headings, rows)


def plan_report(result: Result) -> str:
    summary, years = result.summary, result.years
    first, last, sites = years.iloc[0], years.iloc[-1], count_of(summary["sites"], "site")
    kinds = {"cars": "a car", "heat_pumps": "a heat pump", "pv": "PV"}
    uptake = ", ".join(
        f"{words} from {first[k]:.0%} to {last[k]:.0%}" for k, words in kinds.items()
    )
    return render(
        "plan.html",
        summary=summary,
        sentence=plan_sentence(result),
        note=f"{sites}, {first.year} to {last.year}. Homes with {uptake}.",
        charts=[
            chart for make in (options_over_the_years, upgrades_map) if (chart := make(result))
        ],
        figures=plan_grid(result),
        drivers=drivers_grid(result),
        feeders=feeders_grid(result) if "feeders" in result.tables else None,
        designs={TITLES[row["option"]]: design_name(row) for row in result.plan.to_dict("records")},
        upgrades=result.upgrades,
    )


def _ended(sentence: str, advised: Row) -> str:
    """No option fails by unbalance, so advice that leads to too much must say so."""
    if (peak := advised["max_unbalance"]) > UNBALANCE_LIMIT:
        return f"{sentence}; but unbalance peaks at {peak:.1%} (limit {UNBALANCE_LIMIT:.0%})."
    return f"{sentence}."


def _failure(row: Row) -> str:
    own, earliest, latest = (
        "never" if math.isnan(year := row[f"{which}_failure"]) else f"{year:.0f}"
        for which in ("first", "earliest", "latest")
    )
    return own if earliest == latest else f"{own} ({earliest} to {latest})"
