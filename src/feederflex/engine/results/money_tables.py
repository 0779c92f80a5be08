"""Tables of who paid whom."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederflex.engine.results.columns import labels, money, rounded, table
from feederflex.engine.simulation import Simulation
from feederflex.model.spool import parts_of
from feederflex.settlement.bills import bill_parts
from feederflex.settlement.books import column_of, grid_charges
from feederflex.settlement.capacity import CAPACITY_CHARGE
from feederflex.settlement.ledger import to_units
from feederflex.settlement.terms import SIDES


def ledger_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    ledger = simulation.loop.books.ledger
    for postings in ledger.in_parts():
        yield table(
            entry=postings.entry,
            time=simulation.world.clock.times[postings.step],
            account=labels(postings.account, ledger.accounts),
            amount=money(postings.units),
            reason=labels(postings.reason, ledger.reasons),
        )


def trades_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    world, books = simulation.world, simulation.loop.books
    for rows in parts_of(books.trade_count):
        steps, (buyer, seller, kwh, price) = books.trades(rows)
        agreed_kwh, leaver = kwh.copy(), np.zeros(len(kwh), np.int8)
        for row, (agreed, side) in books.cut_short.items():
            if rows.start <= row < rows.stop:
                agreed_kwh[row - rows.start], leaver[row - rows.start] = agreed, side
        yield table(
            time=world.clock.times[steps],
            buyer=labels(buyer, world.sites.names),
            seller=labels(seller, world.sites.names),
            kwh=rounded(kwh, 9),
            price=rounded(price, 9),
            agreed_kwh=rounded(agreed_kwh, 9),
            value=money(to_units(agreed_kwh * price)),
            left_early=labels(leaver, SIDES),
        )


def bills_table(simulation: Simulation) -> pd.DataFrame:
    """A gain is what the same metered energy would cost with the grid alone, less the bill."""
    world, trace = simulation.world, simulation.trace
    first_port = simulation.network.feeder.ports.first_of_site
    kwh, grid_only = np.zeros((2, len(first_port))), np.zeros(len(first_port), np.int64)
    for rows in trace.parts:
        net_kwh = np.add.reduceat(trace.kva[rows].real, first_port, axis=1) * world.clock.step_hours
        prices = world.prices[rows]
        charges = grid_charges(net_kwh, prices.time_of_use[:, None], prices.feed_in[:, None])
        grid_only += np.sum(charges, axis=(0, 1))
        kwh += np.maximum([net_kwh, -net_kwh], 0).sum(axis=1)
    parts = bill_parts(simulation.loop.books.ledger, len(world.sites))
    grid_only = grid_only + parts.get(CAPACITY_CHARGE, 0)
    total = np.sum(list(parts.values()), axis=0)
    return table(
        site=world.sites.names,
        import_kwh=rounded(kwh[0]),
        export_kwh=rounded(kwh[1]),
        **{column_of(reason): money(units) for reason, units in parts.items()},
        total=money(total),
        grid_only_total=money(grid_only),
        gain=money(grid_only - total),
    )
