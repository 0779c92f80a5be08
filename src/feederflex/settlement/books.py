"""The books of a run: payments for energy with the grid and between sites."""

from typing import NamedTuple

import numpy as np

from feederflex.errors import FieldError
from feederflex.model.arrays import Floats, Ints
from feederflex.model.forecast import Prices
from feederflex.model.spool import Spool
from feederflex.settlement.ledger import Ledger, to_units
from feederflex.settlement.terms import as_metered, outcome

GRID_IMPORT = "grid import"
GRID_EXPORT = "grid export"
PEER_TRADE = "peer trade"
PENALTY = "penalty"

_FIELDS = 5
_BILLS_OWN = {"site", "import_kwh", "export_kwh", "total", "grid_only_total", "gain"}


class Trades(NamedTuple):
    """Bilateral trades, one per entry: the solution of Hoque et al., equation (39).

    Attributes:
        buyer: Its position in the list of sites. [index, (trades,)]
        seller: Likewise. [index, (trades,)]
        kwh: The energy traded, above 0. [kWh, (trades,)]
        price: What the buyer pays the seller. [currency/kWh, (trades,)]
    """

    buyer: Ints
    seller: Ints
    kwh: Floats
    price: Floats


def column_of(reason: str) -> str:
    """In the table of bills."""
    return reason.replace(" ", "_").replace("-", "_")


def grid_charges(net_kwh: Floats, time_of_use: Floats, feed_in: Floats) -> tuple[Ints, Ints]:
    """What sites owe the grid for imports and for exports; the second is usually negative."""
    is_import = net_kwh > 0
    owed = to_units(net_kwh * np.where(is_import, time_of_use, feed_in))
    return (imports := owed * is_import), owed - imports


class Books:
    """A ledger, and the trades behind its entries."""

    def __init__(self, site_names: tuple[str, ...]) -> None:
        self.ledger, self._shape = Ledger(site_names), (len(site_names),)
        self._trades = Spool(_FIELDS)  # the step, and the fields of a trade
        self.cut_short: dict[int, tuple[float, int]] = {}  # by trade: the agreed kWh, and who left
        self._grid = self.ledger.open_account("grid")

    def settle_with_grid(self, step: int, net_kwh: Floats, prices: Prices) -> None:
        """Book each site's net energy at the tariff in the first row of `prices`."""
        net_kwh = self._by_site("net_kwh", net_kwh)
        imports, exports = grid_charges(net_kwh, prices.time_of_use[0], prices.feed_in[0])
        self.ledger.collect(step, GRID_IMPORT, self._grid, imports)
        self.ledger.collect(step, GRID_EXPORT, self._grid, exports)

    def charge(self, step: int, reason: str, payee: str, money: Floats) -> None:
        """Each site pays an amount to the account of this name; a negative one is paid out."""
        if column_of(reason) in _BILLS_OWN:
            raise FieldError(f"booked for '{reason}', which is a column of the bills already")
        units = to_units(self._by_site("money", money))
        self.ledger.collect(step, reason, self.ledger.open_account(payee), units)

    def pay(self, step: int, reason: str, payer: str, payee: str, money: float) -> None:
        """One named account pays another, such as `"grid"`."""
        accounts = np.array([[self.ledger.open_account(name)] for name in (payer, payee)])
        self.ledger.transfer(step, reason, accounts[0], accounts[1], to_units(np.array([money])))

    def settle_trades(
        self,
        step: int,
        trades: Trades,
        agreed_kwh: Floats | None = None,
        leaver: Ints | None = None,
    ) -> None:
        """Book trades. One that a side cut short by leaving is paid in part, with a penalty."""
        if not len(trades.kwh):
            return
        agreed_kwh = trades.kwh if agreed_kwh is None else agreed_kwh
        value = payment = to_units(agreed_kwh * trades.price)
        if leaver is not None and leaver.any():
            # Rounded as in the result's table, from which a chain is settled.
            rows = zip(
                trades.kwh.round(9).tolist(),
                agreed_kwh.round(9).tolist(),
                value.tolist(),
                leaver.tolist(),
                strict=True,
            )
            payment, penalty = np.array([outcome(as_metered(*row)) for row in rows]).T
            (fined,) = penalty.nonzero()
            self.ledger.transfer(
                step, PENALTY, trades.buyer[fined], trades.seller[fined], penalty[fined]
            )
            for row in leaver.nonzero()[0].tolist():
                self.cut_short[len(self._trades) + row] = agreed_kwh[row], leaver[row]
        self.ledger.transfer(step, PEER_TRADE, trades.buyer, trades.seller, payment)
        self.note_trades(step, trades)

    def note_trades(self, steps: Ints | int, trades: Trades) -> None:
        """List trades whose payments are in the ledger."""
        rows = np.empty((_FIELDS, len(trades.kwh)))
        rows[0], rows[1], rows[2], rows[3], rows[4] = steps, *trades
        self._trades.add(rows.T)

    @property
    def trade_count(self) -> int:
        return len(self._trades)

    def trades(self, rows: slice = slice(None)) -> tuple[Ints, Trades]:
        """Every trade so far, or some of them, and the step of each."""
        step, buyer, seller, kwh, price = self._trades[rows].T
        sites = buyer.astype(np.int32), seller.astype(np.int32)
        return step.astype(np.int32), Trades(*sites, kwh.copy(), price.copy())

    def _by_site(self, name: str, values: Floats) -> Floats:
        """One number stands for all."""
        if (values := np.asarray(values)).shape == self._shape:
            return values
        if values.ndim:
            raise FieldError(f"booked {name} with the shape {values.shape}, and not {self._shape}")
        return np.full(self._shape, values)
