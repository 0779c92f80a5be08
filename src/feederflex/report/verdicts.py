"""What a study of many runs found, in plain words, for the page and for the terminal."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from feederflex.engine.results.result import Result
from feederflex.errors import count_of, some_of
from feederflex.mechanisms.catalogue import OPTIMAL
from feederflex.report.answers import Answer

Row: TypeAlias = Mapping[Any, Any]


_IN_WORDS = {
    "uncontrolled": "Let cars charge on arrival",
    "cheapest": "Let each car pick its cheapest hours",
    "p2p": "Let neighbours trade",
    "transactive": "Let cars bid in a retail market",
    "slots": "Let cars book time slots",
    "vpp": "Pool homes in a virtual power plant",
    "robust": "Let each car plan for its trips",
}
_GUARD_IN_WORDS = {
    "none": "with no guard",
    "fixed": "within a fixed limit",
    "block": "and block what harms the network",
    "envelope": "within operating envelopes",
}


class Grid(NamedTuple):
    """A table as text. The first column names the rows."""

    headings: list[str]
    rows: list[list[str]]


def design_name(row: Row) -> str:
    if row["mechanism"] == OPTIMAL:
        return OPTIMAL
    return f"{row['mechanism']}, " + ("no guard" if row["guard"] == "none" else row["guard"])


def finished_designs(table: pd.DataFrame) -> list[Row]:
    """The rows with figures, with the optimum once and last."""
    has_figures = table.system_cost.notna() if "system_cost" in table else table.error == ""
    rows = {design_name(row): row for row in table[has_figures].to_dict("records")}
    return sorted(rows.values(), key=lambda row: row["mechanism"] == OPTIMAL)


def holds(row: Row) -> bool:
    """No limit broke but for household load alone, and no target was missed."""
    return bool(row["violations"] <= row["household_violations"] and not row["missed_targets"])


def comparison_answers(result: Result) -> list[Answer]:
    """Which design, does the network take the cars, at what cost, and is it fair?"""
    rows = finished_designs(result.comparison)
    real = [row for row in rows if row["mechanism"] != OPTIMAL] or rows
    if not real:
        return []
    good = sorted(filter(holds, real), key=lambda row: row["system_cost"])
    best = next(iter(good), None) or min(real, key=lambda r: r["violations"] + r["missed_targets"])
    return [
        _choice(result, best, good),
        _network(result, real),
        _cost(result, best),
        _fairness(best),
    ]


def comparison_grid(result: Result, *, brief: bool = False) -> Grid:
    currency = result.summary["currency"]
    columns = {
        "violations": ("Steps over limit", ",.4g"),
        "missed_targets": ("Missed targets", ",.4g"),
        "system_cost": (f"System cost, {currency}", "z,.2f"),
        "gap": (f"Above optimum, {currency}", "z,.2f"),
        "bills_total": (f"Bills, {currency}", "z,.2f"),
    }
    if not brief:
        columns |= {
            "amenity": ("Amenity", ".0%"),
            "fairness": ("Fairness", ".2f"),
            "worse_off_share": ("Homes worse off", ".0%"),
            "peak_kw": ("Peak, kW", ",.0f"),
            "losses_kwh": ("Losses, kWh", ",.0f"),
            "curtailed_pv_kwh": ("Curtailed PV, kWh", ",.0f"),
        }

    def cell(row: Row, name: str, style: str) -> str:
        half = row.get(f"{name}_high", math.nan) - row[name]
        spread = f" ± {half:{style}}" if half > 0 and name in ("system_cost", "gap") else ""
        return "-" if math.isnan(row[name]) else f"{row[name]:{style}}{spread}"

    rows = [
        [design_name(row), *(cell(row, name, style) for name, (_, style) in columns.items())]
        for row in finished_designs(result.comparison)
    ]
    return Grid(["Design", *(heading for heading, _ in columns.values())], rows)


def hosting_answers(result: Result) -> list[Answer]:
    rows = [row for row in finished_designs(result.hosting_capacity) if row["mechanism"] != OPTIMAL]
    if not rows:
        return []
    best, homes = max(rows, key=lambda row: row["share"]), result.summary["homes"]
    equals = some_of((f"“{design_name(r)}”" for r in rows if r["share"] == best["share"]), 3)
    answers = [
        Answer(
            "How many cars can this network take?",
            f"Up to {_cars_at(best, homes)}.",
            f"That is with {equals}. {_what_binds(best)}",
            "good" if best["share"] == 1 else "mixed",
        )
    ]
    for row in rows:
        if (row["mechanism"], row["guard"]) == ("uncontrolled", "none"):
            verdict = f"{_cars_at(row, homes)}."
            answers.append(Answer("And if nothing is done?", verdict, _what_binds(row), "plain"))
    return answers


def hosting_grid(result: Result) -> Grid:
    rows = [
        [
            design_name(row),
            f"{row['cars']:,.0f}",
            *(f"{row[name]:.0%}" for name in ("share", "median_share", "max_share")),
            f"{row['cause']}: {row['binding_limit']}" if row["cause"] else "nothing",
        ]
        for row in finished_designs(result.hosting_capacity)
    ]
    return Grid(["Design", "Cars", "Worst placement", "Median", "Best", "What binds"], rows)


def sweep_grid(result: Result, most: int) -> Grid:
    figures = {
        "violations": ("Steps over limit", ",.0f"),
        "missed_targets": ("Missed targets", ",.0f"),
        "system_cost": ("System cost", "z,.2f"),
        "peak_kw": ("Peak, kW", ",.0f"),
    }
    varied = [key for key in result.summary["varied"] if key != "seed"]
    rows = [
        [
            design_name(row),
            *(str(row[key]) for key in (*varied, "seed")),
            *("-" if row["error"] else f"{row[name]:{how}}" for name, (_, how) in figures.items()),
        ]
        for row in result.sweep.head(most).to_dict("records")
    ]
    return Grid(["Design", *varied, "Seed", *(heading for heading, _ in figures.values())], rows)


def _choice(result: Result, best: Row, good: list[Row]) -> Answer:
    question = "Which design should we choose?"
    if not good:
        detail = (
            f"The nearest is “{design_name(best)}”, with {best['violations']:,.4g} steps over a "
            f"limit and {best['missed_targets']:,.4g} missed targets. Fewer cars, a guard or a "
            "stronger network would be needed."
        )
        return Answer(question, "None of these is enough.", detail, "bad")
    facts = [
        f"“{design_name(best)}” costs least of those that keep the limits and charge every car."
    ]
    if len(good) > 1:
        more = _amount(result, good[1]["system_cost"] - best["system_cost"])
        facts.append(f"Next is “{design_name(good[1])}”, at {more} more.")
        if good[1].get("gap_low", math.inf) <= best.get("gap_high", -math.inf):
            facts.append("Their intervals overlap, so more seeds could change the order.")
    idea = _IN_WORDS.get(best["mechanism"], f"Use {best['mechanism']}")
    return Answer(question, f"{idea}, {_GUARD_IN_WORDS[best['guard']]}.", " ".join(facts), "good")


def _network(result: Result, rows: list[Row]) -> Answer:
    question = f"Can the network take {count_of(result.summary['cars'], 'car')}?"
    broken = [row for row in rows if row["violations"] > row["household_violations"]]
    short = [row for row in rows if row["missed_targets"]]
    facts = [
        f"{what} under {some_of((f'“{design_name(row)}”' for row in which), 3)}."
        for what, which in (("Limits break", broken), ("Cars leave short", short))
        if which
    ]
    facts.append(f"The tightest limit is the {(broken or rows)[0]['binding_limit']}.")
    if any(row["household_violations"] for row in rows):
        facts.append("Household load alone breaks a limit at times, which no design can mend.")
    count = sum(map(holds, rows))
    if count == len(rows):
        return Answer(question, "Yes, under every design tried.", " ".join(facts), "good")
    verdict = f"Under {count} of {len(rows)} designs." if count else "Not under these designs."
    return Answer(question, verdict, " ".join(facts), "mixed" if count else "bad")


def _cost(result: Result, best: Row) -> Answer:
    cost, facts = best["system_cost"], []
    if cost < 0:
        facts.append("It is below zero because the homes export more value than they use.")
    if not math.isnan(best["gap"]):
        side = "above" if best["gap"] >= 0 else "below"
        # A share of an optimum near zero, or below it, says nothing.
        share = f", or {best['gap_share']:.1%}," if 0 < best["gap"] < cost / 2 else ""
        gap = _amount(result, abs(best["gap"])) + share
        facts.append(f"That is {gap} {side} a central plan that knows the future.")
    if best["saving_share"] > 0:
        facts.append(
            f"Against charging on arrival, it wins {best['saving_share']:.0%} of what that plan "
            "saves."
        )
    total = best["bills_total"]
    facts.append(f"Homes {'pay' if total >= 0 else 'earn'} {_amount(result, abs(total))} in all.")
    verdict = f"{_amount(result, cost)} for the system."
    return Answer("At what cost?", verdict, " ".join(facts), "plain")


def _fairness(best: Row) -> Answer:
    question = "Is it fair?"
    if math.isnan(best["fairness"]):
        return Answer(question, "No car needed charging.", "", "plain")
    detail = (
        f"Cars stand charged for {best['amenity']:.0%} of the time that they "
        f"could. The wait is shared with a fairness of {best['fairness']:.2f}, where 1 is equal."
    )
    if math.isnan(worse := best["worse_off_share"]):
        return Answer(question, f"Its fairness is {best['fairness']:.2f}.", detail, "plain")
    verdict = f"{worse:.0%} of homes pay" if worse else "No home pays"
    verdict += " more than when charging on arrival."
    return Answer(question, verdict, detail, "mixed" if worse else "good")


def _cars_at(row: Row, homes: int) -> str:
    return (
        f"{count_of(int(row['cars']), 'car')}, at {row['share']:.0%} of {count_of(homes, 'home')}"
    )


def _what_binds(row: Row) -> str:
    if not row["cause"]:
        return "Every home can have one."
    when = "Even with no car" if row["fails_with_no_car"] else "With more"
    if row["cause"] == "target missed":
        return f"{when}, cars leave short, held back by the {row['binding_limit']}."
    return f"{when}, the {row['binding_limit']} passes its limit."


def _amount(result: Result, value: float) -> str:
    return f"{value:z,.2f} {result.summary['currency']}"
