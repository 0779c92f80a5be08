import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederflex
from feederflex import InputError
from feederflex.mechanisms.slots import (
    Negotiator,
    Window,
    negotiate,
    price_utility,
    rank_slots,
    window_utility,
)


def test_every_round_of_the_papers_table():
    ours = feederflex.reproduce("khan").figures.set_index("figure").ours
    prices = [10.00, 187.21, 30.22, 149.59, 36.34, 69.03, 90.66, 89.90, 122.59]
    utilities = [0.7900, 0.9800, 0.7584, 0.9212, 0.6977, 0.8291, 0.6140]
    assert ours.filter(like=": price").tolist() == pytest.approx(prices, abs=0.01)
    assert [name[-1] for name in ours.filter(like=": price").index] == list("878778778")
    assert ours.filter(like=": utility").tolist() == pytest.approx(utilities, abs=1e-4)
    assert (ours["Rounds"], ours["Slot"]) == (7, 7)
    assert ours["The aggregator's utility"] == pytest.approx(0.8279, abs=1e-4)


def test_the_printed_utility_closes_a_round_early():
    talks = negotiate(Negotiator(10, 200, [0.63, 0.7]), Negotiator(200, 10, [1, 0.01]))
    assert (len(talks.transcript), talks.price) == (6, pytest.approx(90.66, abs=0.01))


def utility(side, price, slot):
    """Equations (2), (3) and (7), written out again."""
    share = (price - side.reserve_price) / (side.initial_price - side.reserve_price)
    by_price = side.min_utility + (1 - side.min_utility) * np.minimum(share, 1)
    total = side.price_weight * by_price + side.time_weight * side.time_utility[slot]
    return total * (share > -1e-9) * (side.time_utility[slot] > 0)


def random_side(random, slots, direction):
    reserve, weight = random.uniform(-0.1, 0.3) + 0.1 * direction, random.choice([0, 0.3, 0.8, 1])
    return Negotiator(
        reserve - direction * random.uniform(0.01, 0.4),
        reserve,
        random.random(slots).round(1) * (random.random(slots) < 0.8),
        weight,
        1 - weight,
        strategy=random.choice([0.3, 1, 4]),
        deadline=random.choice([1, 2, 7, 50]),
        min_utility=random.choice([0.01, 0.4]),
    )


@settings(max_examples=500)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_talks_end_in_time_above_both_minimums_and_with_nothing_better_for_both(seed, slots):
    random = np.random.default_rng(seed)
    sides = random_side(random, slots, 1), random_side(random, slots, -1)
    talks = negotiate(*sides)
    assert len(talks.transcript) <= min(side.deadline for side in sides)
    for side, own in zip(sides, (talks.transcript[::2], talks.transcript[1::2]), strict=True):
        assert [burst.utility for burst in own] == sorted(
            (burst.utility for burst in own), reverse=True
        )
        assert all((utility(side, b.prices, b.slots) >= b.utility - 1e-9).all() for b in own)
    if talks.outcome == "deal":
        got = [utility(side, talks.price, talks.slot) for side in sides]
        assert all(value >= side.min_utility - 1e-9 for value, side in zip(got, sides, strict=True))
        every = np.meshgrid(np.linspace(-0.7, 0.9, 1601), np.arange(slots))
        better = [
            utility(side, *every) > value + 1e-9 for side, value in zip(sides, got, strict=True)
        ]
        assert not (better[0] & better[1]).any()


def test_a_slot_worth_more_than_expected_is_offered_at_the_reserve_price():
    talks = negotiate(Negotiator(10, 200, [1, 0.2]), Negotiator(500, 300, [1, 1]))
    last = talks.transcript[-2]
    assert (talks.outcome, len(talks.transcript), last.proposer) == ("no agreement", 50, "car")
    assert last.prices.tolist() == [200, 200]


def test_no_slot_and_a_single_slot_are_ordinary():
    assert negotiate(Negotiator(1, 2, [1]), Negotiator(2, 1, [0])).outcome == "no free slot"
    assert negotiate(Negotiator(1, 2, []), Negotiator(2, 1, [])).outcome == "no free slot"
    only = rank_slots([0.5], [True], 1, weights=(0.5, 0.3, 0.2))
    assert (only.tolist(), negotiate(Negotiator(1, 2, [1]), Negotiator(2, 1, only)).slot) == (
        [1],
        0,
    )


def test_price_utilities():
    assert price_utility([5, 10, 105, 200, 201], 10, 200) == pytest.approx([1, 1, 0.505, 0.01, 0])
    assert price_utility([9, 10, 200], 200, 10) == pytest.approx([0, 0.01, 1])


def test_windows_overlap_by_their_highest_and_never_dip_below_the_minimum():
    windows = [Window(0, 4, 5, 7, peak=0.8, rise=2), Window(6, 6, 6, 10, peak=0.6)]
    expected = [0.1, 0.1, 0.2, 0.45, 0.8, 0.8, 0.6, 0.45, 0.3, 0.15, 0.1, 0.1]
    assert window_utility(range(12), windows, minimum=0.1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("weights", "order"),
    [((1, 0, 0), [2, 1, 5, 0]), ((0, 1, 0), [0, 1, 2, 5]), ((0, 0, 1), [5, 0, 1, 2])],
)
def test_blocks_are_ranked_by_demand_earliness_or_fit(weights, order):
    free = [True, True, True, True, False, True, True]
    ranks = rank_slots([0, 0.4, 0.9, 1, 1, 0.5, 0.5], free, 2, weights=weights, minimum=0.1)
    assert ranks[order] == pytest.approx([1, 0.7, 0.4, 0.1])
    assert np.count_nonzero(ranks) == 4


CAR, SELLER = Negotiator(1, 2, [1]), Negotiator(2, 1, [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: negotiate(SELLER, SELLER), "the car's price range is reversed"),
        (lambda: negotiate(CAR, CAR), "the aggregator's price range is reversed"),
        (
            lambda: negotiate(Negotiator(1, 2, [1], 0.5, 0.6), SELLER),
            "car's price_weight and time_weight .* sum to 1",
        ),
        (lambda: negotiate(Negotiator(1, 2, [1], deadline=0), SELLER), "deadline"),
        (lambda: rank_slots([1], [True], 1, weights=(1, 1, 0)), "weights .* sum to 1"),
        (lambda: Window(5, 4, 6, 7), r"Window\(start=5.* is reversed"),
    ],
)
def test_bad_preferences_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
