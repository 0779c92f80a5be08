import pytest

import feederflex
from tests.support.data import real_feeder
from tests.support.feeders import lane


def test_case_one_agrees_with_table_three():
    figures = feederflex.reproduce("hoque", feeder=lane()).figures.set_index("figure")
    case_one = figures[figures.case == "Case I"].drop(["Envelope, node 4", "Envelope, node 5"])
    assert len(case_one) == 11
    assert case_one.ours.tolist() == pytest.approx(case_one.paper.tolist(), abs=0.01)


def test_case_two_gains_most_under_the_papers_envelope():
    ours = feederflex.reproduce("hoque", **real_feeder("ieee")).figures.set_index("figure").ours
    assert ours["Violations, no guard"] > 0
    assert ours["Violations, paper's envelope"] == ours["Missed targets, paper's envelope"] == 0
    others = [ours[f"Gain over the grid alone, {name}"] for name in ("fixed 2.25 kW", "blocking")]
    assert ours["Gain over the grid alone, paper's envelope"] > max(others)
