"""A round of bargaining against NegMAS, and a day of bookings against OpenDSS.

NegMAS is under the AGPL, so only this file uses it; `make bench` installs it.
"""

import statistics

import negmas
import numpy as np
from negmas.preferences.value_fun import TableFun
from threadpoolctl import threadpool_limits

from benchmarks import harness
from feederflex.mechanisms.slots import Negotiator, negotiate

_PRICES, _SLOTS, _ROUNDS = np.linspace(10, 200, 100), 40, 50


def round_seconds(seed: int) -> tuple[float, float]:
    """Ours with its set-up, and NegMAS's without. A round is one proposal and its answer."""
    car_time, seller_time = np.random.default_rng(seed).uniform(0.01, 1, (2, _SLOTS))
    sides = Negotiator(10, 200, car_time), Negotiator(200, 10, seller_time)
    ours = harness.median_seconds(lambda _: negotiate(*sides), range(9))

    issues = [negmas.make_issue(_PRICES.tolist(), "price"), negmas.make_issue(_SLOTS, "slot")]
    session = negmas.SAOMechanism(issues=issues, n_steps=_ROUNDS // 2)
    for by_price, by_slot in (
        (np.linspace(1, 0.01, 100), car_time),
        (np.linspace(0.01, 1, 100), seller_time),
    ):
        tables = [
            TableFun(dict(zip(_PRICES.tolist(), by_price, strict=True))),
            TableFun(dict(enumerate(by_slot))),
        ]
        utility = negmas.LinearAdditiveUtilityFunction(
            tables, [0.3, 0.7], issues=issues, reserved_value=0.01
        )
        session.add(negmas.AspirationNegotiator(), preferences=utility)
    session.step()  # sorts the outcomes
    before = len(session.trace)
    theirs = harness.seconds(session.run)
    return ours / len(negotiate(*sides).transcript), theirs / (len(session.trace) - before)


def main() -> None:
    with threadpool_limits(1):
        ours, theirs = map(statistics.median, zip(*map(round_seconds, range(15)), strict=True))
        day, snapshots = harness.day_seconds("slots", rounds=7)
    rows = [
        (
            "A round",
            f"{ours * 1e6:.0f} µs against {theirs * 1e6:.0f} µs",
            f"{theirs / ours:.1f} times faster",
            "5 times",
        ),
        (
            "A day with no guard",
            f"{day * 1e3:.0f} ms against {snapshots * 1e3:.0f} ms",
            f"{day / snapshots:.2f}",
            "at most 3",
        ),
    ]
    harness.print_table(("Work", "Measured", "Ratio", "Target"), rows)


if __name__ == "__main__":
    main()
