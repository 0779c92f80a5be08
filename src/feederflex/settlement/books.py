"""The books of a run: payments for energy with the grid and between sites."""

from array import array
from typing import NamedTuple

import numpy as np

from feederflex.model.arrays import Floats, Ints
from feederflex.model.world import Prices
from feederflex.settlement.ledger import Ledger, to_units

GRID_IMPORT = "grid import"
GRID_EXPORT = "grid export"
PEER_TRADE = "peer trade"


class Trades(NamedTuple):
    """Bilateral trades, one per entry. Buyers and sellers are positions in the list of sites."""

    buyer: Ints
    seller: Ints
    kwh: Floats
    price: Floats


def grid_charges(net_kwh: Floats, time_of_use: Floats, feed_in: Floats) -> tuple[Ints, Ints]:
    """What sites owe the grid for imports and for exports; the second is usually negative."""
    imports = np.maximum(net_kwh, 0)
    return to_units(imports * time_of_use), to_units((net_kwh - imports) * feed_in)


class Books:
    """A ledger, and the trades behind its entries."""

    def __init__(self, site_names: tuple[str, ...]) -> None:
        self.ledger = Ledger(site_names)
        self._trades = array("d")  # packed: the step and the fields of each trade in turn
        self._grid = self.ledger.open_account("grid")

    def settle_with_grid(self, step: int, net_kwh: Floats, prices: Prices) -> None:
        """Book each site's net energy at the tariff in the first row of `prices`."""
        imports, exports = grid_charges(net_kwh, prices.time_of_use[0], prices.feed_in[0])
        self.ledger.collect(step, GRID_IMPORT, self._grid, imports)
        self.ledger.collect(step, GRID_EXPORT, self._grid, exports)

    def settle_trades(self, step: int, trades: Trades) -> None:
        if len(trades.kwh):
            self._trades.frombytes(np.array([np.full(len(trades.kwh), step), *trades]).T.tobytes())
            units = to_units(trades.kwh * trades.price)
            self.ledger.transfer(step, PEER_TRADE, trades.buyer, trades.seller, units)

    def trades(self) -> tuple[Ints, Trades]:
        """Every trade so far, and the step of each."""
        step, buyer, seller, kwh, price = np.frombuffer(self._trades).reshape(-1, 5).T
        return step.astype(int), Trades(
            buyer.astype(int), seller.astype(int), kwh.copy(), price.copy()
        )
