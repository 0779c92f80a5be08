import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from feederflex import InputError
from feederflex.mechanisms.vpp import (
    Households,
    Party,
    aggregator_front,
    household_fronts,
    negotiate,
)
from feederflex.mechanisms.vpp.negotiation import Side


def random_households(seed, count):
    random = np.random.default_rng(seed)

    def some(most, *shape):
        return random.uniform(0, most, (count, *shape)) * (random.random((count, *shape)) < 0.7)

    return Households(random.uniform(-5, 3, count), some(2.5, 4), some(7), some(5), some(5))


@pytest.mark.parametrize("seed", range(5))
def test_the_exact_front_is_as_good_as_brute_force(seed):
    homes = random_households(seed, 6)
    fronts = household_fronts(homes)
    for i, (fixed_kw, appliance_kw, car_kw, charge_kw, discharge_kw) in enumerate(
        zip(*homes, strict=True)
    ):
        subsets = np.array(list(itertools.product((0, 1), repeat=4))) @ appliance_kw
        load, car, battery = np.meshgrid(
            subsets, np.linspace(0, car_kw, 25), np.linspace(-discharge_kw, charge_kw, 25)
        )
        net_kw, comfort_kw = fixed_kw + load + car + battery, load + car + battery.clip(0)
        best = [comfort_kw[net_kw <= net + 1e-9].max() for net in fronts.net_kw[i]]
        assert (fronts.comfort_kw[i] >= np.array(best) - 1e-9).all()
        assert fronts.net_kw[i, [0, -1]] == pytest.approx([net_kw.min(), net_kw.max()])
        assert ((fronts.car_kw[i] >= 0) & (fronts.car_kw[i] <= car_kw)).all()
        assert ((fronts.battery_kw[i] >= -discharge_kw) & (fronts.battery_kw[i] <= charge_kw)).all()


def test_no_nsga3_point_beats_the_exact_front():
    homes = random_households(7, 12)
    exact, evolved = household_fronts(homes, offers=200), household_fronts(homes, solver="nsga3")
    no_dearer = evolved.net_kw[:, None] <= exact.net_kw[..., None] + 1e-9
    assert not (
        no_dearer & (evolved.comfort_kw[:, None] > exact.comfort_kw[..., None] + 1e-6)
    ).any()
    assert evolved.comfort_kw.max(axis=1) == pytest.approx(exact.comfort_kw.max(axis=1), abs=0.5)


def test_among_equal_appliances_the_earliest_deadline_runs():
    fronts = household_fronts(Households(0, [[2, 2]], 0, 0, 0), offers=3)
    assert fronts.on[0].tolist() == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize("level_kw", [-100, -3, 10, 100])
def test_the_aggregators_front_matches_a_linear_program_and_nsga3_does_not_beat_it(level_kw):
    low, high = np.array([0, 1, 2, -6, -4.0]), np.array([5, 1, 9, -1, 0.0])
    exact = aggregator_front(low, high, level_kw)
    for traded_kw, burden_kw in zip(exact.traded_kw, exact.burden_kw, strict=True):
        near = [np.ones(5), -np.ones(5)], [level_kw + burden_kw + 1e-9, burden_kw - level_kw + 1e-9]
        best = linprog(-np.sign(low + high), *near, bounds=np.column_stack([low, high]))
        assert traded_kw == pytest.approx(-best.fun, abs=1e-6)
    evolved = aggregator_front(low, high, level_kw, solver="nsga3")
    calmer = evolved.burden_kw[:, None] <= exact.burden_kw
    assert not (calmer & (evolved.traded_kw[:, None] > exact.traded_kw + 1e-9)).any()


def random_parties(seed, count):
    random, ones = np.random.default_rng(seed), np.ones(count)
    wish, fallback, calm = random.random((3, count)).round(random.choice([0, 3]))
    plant = Party(np.array([wish, ones]), np.array([fallback, 0 * ones]))
    return plant, Party(np.array([calm, 0 * ones]), np.array([fallback, 0.3 * ones]))


def utility(party, package, *, is_plant):
    """Equations (28) and (35) as corrected, written out again."""
    power, price = abs(package - party.ideal)
    furthest = (
        np.maximum(party.ideal[0], 1 - party.ideal[0]),
        abs(party.reservation - party.ideal)[1],
    )
    index = 2 - power / furthest[0] - price / furthest[1]
    return np.mean(1 - (1 - (index if is_plant else index.mean()) / 2) ** 2)


def gains(parties, outcome):
    """Each side's utility above its reservation; nothing with no deal."""
    return [
        outcome.agreed.all()
        * (
            utility(party, outcome.package, is_plant=first)
            - utility(party, party.reservation, is_plant=first)
        )
        for party, first in zip(parties, (True, False), strict=True)
    ]


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_no_side_ends_below_its_reservation(seed, count):
    parties = random_parties(seed, count)
    outcome = negotiate(*parties)
    assert min(gains(parties, outcome)) >= -1e-8
    assert (outcome.package[1] <= 0.3 + 1e-9).all()
    assert (np.diff(outcome.desired, axis=0) <= 0).all()


def test_sides_that_both_concede_agree():
    assert all(negotiate(*random_parties(seed, 20)).agreed.all() for seed in range(40))


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([0, 1]), st.sampled_from([0, 4, 10, 20]))
def test_a_side_gains_nothing_by_refusing_to_concede(seed, who, last_concession):
    parties = random_parties(seed, 20)
    stubborn = list(parties)
    stubborn[who] = replace(parties[who], last_concession=last_concession)
    assert (
        gains(parties, negotiate(*stubborn))[who] <= gains(parties, negotiate(*parties))[who] + 0.01
    )


@pytest.mark.parametrize("is_plant", [True, False])
def test_an_offer_is_the_nearest_acceptable_package_that_a_general_solver_finds(is_plant):
    party = random_parties(1, 3)[not is_plant]
    side, point = Side(party, 1, is_plant=is_plant), np.random.default_rng(0).random((2, 3))
    side.respond(point[:, None], point[:, None], 3, 60, np.array([True]))
    enough = {
        "type": "ineq",
        "fun": lambda x: utility(party, x.reshape(2, 3), is_plant=is_plant) - side.desired[0],
    }
    best = minimize(
        lambda x: ((x - point.ravel()) ** 2).sum(),
        party.ideal.ravel(),
        constraints=enough,
        bounds=[(0, 1)] * 3 + [(0, 1 if is_plant else 0.3)] * 3,
    )
    assert enough["fun"](side.offer) > -1e-7
    assert ((side.offer[:, 0] - point) ** 2).sum() <= best.fun + 1e-4


def test_bilateral_talks_are_those_of_each_household_alone():
    parties = random_parties(3, 5)
    together = negotiate(*parties, bilateral=True)
    for i in range(5):
        alone = negotiate(*(Party(p.ideal[:, [i]], p.reservation[:, [i]]) for p in parties))
        assert (alone.rounds[0], *alone.package[:, 0]) == pytest.approx(
            (together.rounds[i], *together.package[:, i])
        )


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "feederflex.mechanisms.vpp.nsga3", raising=False)
    monkeypatch.setitem(sys.modules, "pymoo.optimize", None)
    with pytest.raises(InputError, match=r"pip install '\.\[nsga3\]'"):
        household_fronts(random_households(0, 1), solver="nsga3")
