"""`plan`, on a weak lane with two weeks for a year."""

from pathlib import Path

import pandas as pd
import pytest

import feederflex
from feederflex.report.plan import plan_sentence
from tests.support import planning, runs
from tests.support.feeders import HOMES, SUPPLY, lane

KEYS = {"plan.years": 4, "plan.placements": 1, "plan.options": []}
SHORT = {"days": 15, "ev_share": 1, "set": KEYS}


@pytest.fixture(scope="module")
def planned(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("plan")
    (feeder := folder / "lane.dss").write_text(f"{SUPPLY}{HOMES}Set VoltageBases=[11 0.4]\nCalcv\n")
    keys = KEYS | {"plan.placements": 2, "plan.running_costs": {"market": 20}}
    keys["plan.options"] = ["tariff", "dimming", "droop", "market"]
    options = SHORT | {"set": keys, "mechanism": "cheapest", "scheduler": scheduler}
    feederflex.plan(feeder=feeder, out=folder / "out", **options)
    return feederflex.load_result(folder / "out"), feeder, folder / "out"


@pytest.mark.parametrize("option", ["reinforce", "tariff", "dimming", "droop"])
def test_plain_runs_fail_first_in_the_year_that_is_named(planned, option):
    result, feeder, _ = planned
    first = result.plan.set_index("option").first_failure[option]
    for year in range(2026, 2030):
        run = planning.whole_year(result, option, year, feeder=feeder)
        assert planning.fails(run) == (year >= first), year


@pytest.mark.parametrize("option", ["reinforce", "dimming", "droop"])
def test_opendss_finds_the_script_safe_and_unsafe_without_any_one_upgrade(planned, option):
    result, _, out = planned
    script = (path := planning.script_of(out, option)).read_text(encoding="utf-8")
    power = planning.whole_year(result, option, 2029, feeder=path).power
    assert not planning.breaks_in_opendss(script, power[power.time >= "2026-01-02"])
    lesser, design = list(planning.without_each_upgrade(script)), result.design_power
    assert len(lesser) == (result.upgrades.option == option).sum() > 0
    assert all(planning.breaks_in_opendss(own, design[design.option == option]) for own in lesser)


@pytest.mark.parametrize("option", ["reinforce", "tariff", "market"])
def test_a_year_costs_what_a_plain_run_does(planned, option):
    result, feeder, out = planned
    path = script if (script := planning.script_of(out, option)).exists() else feeder
    run = planning.whole_year(result, option, 2029, feeder=path)
    cost = result.years.set_index(["option", "year"]).system_cost[option, 2029]
    assert cost / 365 == pytest.approx(run.summary["system_cost"] / 15, rel=0.05)


def test_the_present_cost_is_discounted_from_the_other_tables(planned):
    result = planned[0]
    expected = sum(
        (table[cost] / 1.035 ** (table.year - 2026))
        .groupby(table.option)
        .sum()
        .reindex(result.plan.option, fill_value=0)
        for table, cost in ((result.years, "system_cost"), (result.upgrades, "cost"))
    )
    expected["market"] += sum(9 * 20 / 1.035**year for year in range(4))
    assert result.plan.present_cost.tolist() == pytest.approx(expected.tolist(), abs=0.1)


def test_the_report_opens_with_the_cheapest_option_that_holds(planned):
    result, _, out = planned
    year, table = result.plan.first_failure[0], result.plan.set_index("option")
    assert plan_sentence(result).startswith(f"Left alone, lane fails in {year:.0f}; the cheapest")
    assert f"<h1>{plan_sentence(result)}</h1>" in (out / "report.html").read_text(encoding="utf-8")
    assert table.holds.all()
    assert table.amenity["tariff"] < table.amenity["reinforce"]
    assert table.held_back_hours["dimming"] > table.held_back_hours["reinforce"] == 0
    assert result.plot("upgrades").data


def test_the_opening_says_so_if_the_best_option_fails_under_another_placement(planned):
    summary, table = planned[0].summary, planned[0].plan.copy()
    table.loc[1, ["present_cost", "upgrades", "first_failure"]] = 0, 0, None
    for year, words in ((None, "2029 and saves"), (2028, "2029 (but does in 2028 if other homes")):
        table.loc[1, "earliest_failure"] = year
        sentence = plan_sentence(feederflex.Result(summary, {"plan": table}))
        assert f"needs no upgrade through {words}" in sentence


@pytest.mark.parametrize(("cheapest", "fails"), [(0, None), (0, 2028), (1, 2028)])
def test_the_opening_warns_of_unbalance_under_the_advised_option_alone(planned, cheapest, fails):
    summary, table = planned[0].summary, planned[0].plan.copy()
    table.loc[0, "first_failure"], table.loc[cheapest, "present_cost"] = fails, 0
    for own, others in ((0.026, 0.01), (0.01, 0.026)):
        table["max_unbalance"] = others
        table.loc[cheapest, "max_unbalance"] = own
        sentence = plan_sentence(feederflex.Result(summary, {"plan": table}))
        assert sentence.endswith("; but unbalance peaks at 2.6% (limit 2%).") == (own > others)


def test_the_docs_name_every_table_and_column(planned):
    text = (Path(__file__).parents[2] / "docs/plan.md").read_text(encoding="utf-8")
    own = {name: t for name, t in planned[0].tables.items() if name not in ("buses", "branches")}
    names = {*own, *(column for table in own.values() for column in table)}
    assert {name for name in names if f"`{name}`" not in text} == set()


def test_a_plan_started_again_does_only_what_is_left(scheduler):
    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    def records():
        return {path: path.stat().st_mtime_ns for path in Path("out/runs").iterdir()}

    options = SHORT | {"feeder": lane(), "scheduler": scheduler}
    with pytest.raises(KeyboardInterrupt):
        feederflex.plan(progress=interrupt, out="out", **options)
    finished = records()
    flags = [f"--{key.replace('_', '-')}={x}" for key, x in options.items() if key != "set"]
    done = runs.command("plan", "--out=out", *flags, *(f"--set={k}={x}" for k, x in KEYS.items()))
    assert "Left alone, lane fails in" in done.stdout, done.stderr
    assert len(finished) == 3
    assert finished.items() < records().items()
    expected = feederflex.plan(**options).plan
    pd.testing.assert_frame_equal(feederflex.load_result("out").plan, expected, check_dtype=False)


def test_a_folder_is_ranked_by_urgency_and_a_broken_feeder_is_left_out(scheduler):
    lane(HOMES.splitlines(keepends=True)[0], "feeders/a_quiet.dss")
    lane(name="feeders/weak/Master.dss")
    lane("New Load.lost bus1=b1.1 nonsense=1\n", "feeders/broken.dss")
    result = feederflex.plan(feeder="feeders", scheduler=scheduler, out="out", **SHORT)
    assert result.feeders.feeder.tolist() == ["weak/Master.dss", "a_quiet.dss", "broken.dss"]
    assert result.feeders.first_failure.notna().tolist() == [True, False, False]
    assert "nonsense" in result.feeders.error[2]
    assert result.summary["sites"] == 9


def test_a_feeder_that_holds_needs_nothing(scheduler):
    feeder = lane(HOMES.splitlines(keepends=True)[0])
    result = feederflex.plan(feeder=feeder, scheduler=scheduler, out="out", **SHORT)
    assert plan_sentence(result) == "Left alone, lane holds through 2029."
    assert feederflex.load_result("out").upgrades.empty


def test_the_users_costs_replace_ours_and_may_not_be_enough(scheduler):
    def with_costs(text):
        Path("costs.csv").write_text(text, encoding="utf-8")
        options = SHORT | {"set": KEYS | {"files.upgrade_costs": "costs.csv"}}
        return feederflex.plan(feeder=lane(), scheduler=scheduler, out="out", **options)

    head = "kind;name;cost per km;size;ohm per km;Remarks;\n"
    upgrades = with_costs(f'{head}cable;"<b>thick\nClear";2000;400;0,05;a quote;\n').upgrades
    assert upgrades.cost.tolist() == pytest.approx((2000 * upgrades.km).tolist())
    assert set(upgrades.change.str[:8]) == {"<b>thick"}
    assert "<b>thick" not in Path("out/report.html").read_text(encoding="utf-8")
    assert len(feederflex.read_feeder("out/upgraded.dss").sites) == 9
    assert "no option holds" in plan_sentence(with_costs(f"{head}cable;thin;2000;61;0,32;;\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind,cost\nphase,1\npole,2\n", "line 3.*'pole' under 'kind' is not one of phase, tap"),
        ("kind,cost\ntransformer,1\n", "line 2.*needs a size"),
        ("kind,cost\ntap,1\nphase,\n", "line 3.*has no cost"),
        ("kind,cost\ntap,-1\n", "line 2.*below 0"),
        ("kind,cots\ntap,1\n", "'cots' has no meaning.*'cost'"),
    ],
)
def test_a_fault_in_the_costs_is_named(text, message):
    Path("costs.csv").write_text(text)
    with pytest.raises(feederflex.InputError, match=f"costs.csv.*{message}"):
        feederflex.plan(feeder=lane(), days=15, set={"files.upgrade_costs": "costs.csv"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 3}, "from 8 to 366 days"),
        ({"mechanism": "optimal"}, "needs the future"),
        ({"scenario": {"mechanism": "optimal"}}, "needs the future"),
        ({"set": {"plan.cars": {2026: 0.5, 2030: 0.1}}}, "may not fall"),
        ({"set": {"knowledge.meters": "head"}}, "true feeder"),
        ({"feeder": "."}, "no script with 'New Circuit'"),
    ],
)
def test_what_cannot_be_planned_is_refused(options, message):
    with pytest.raises(feederflex.InputError, match=message):
        feederflex.plan(**options)
