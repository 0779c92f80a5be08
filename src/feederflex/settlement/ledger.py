"""A double-entry ledger in exact money."""

from dataclasses import dataclass

import numpy as np

from feederflex.errors import InputError
from feederflex.model.arrays import Floats, Ints

DECIMALS = 6
_MAX_POSTING = 1e9  # keeps any entry's sum within 64 bits


def to_units(money: Floats) -> Ints:
    """Round to whole millionths of the currency. From here on, money is exact."""
    if not abs(money).max(initial=0) < _MAX_POSTING:
        raise InputError(f"An amount above {_MAX_POSTING:,.0f} cannot be booked; check the prices.")
    return np.rint(money * 10**DECIMALS).astype(np.int64)


@dataclass(frozen=True, slots=True)
class Postings:
    """The whole ledger as columns. `account` and `reason` index the ledger's lists of names."""

    entry: Ints
    step: Ints
    account: Ints
    units: Ints
    reason: Ints


@dataclass(frozen=True, slots=True)
class _Batch:
    """Entries of equal size, one per row."""

    step: int
    reason: int
    accounts: Ints
    units: Ints


class Ledger:
    """Entries that each sum to zero. An amount is positive for the account that receives it.

    Site `i` has account `i`. No method can write an unbalanced entry.
    """

    def __init__(self, site_names: tuple[str, ...]) -> None:
        self.accounts = [f"site:{name}" for name in site_names]
        self.reasons: list[str] = []
        self._batches: list[_Batch] = []

    def open_account(self, name: str) -> int:
        self.accounts.append(name)
        return len(self.accounts) - 1

    def collect(self, step: int, reason: str, payee: int, site_units: Ints) -> None:
        """Book one entry in which each site pays one account; a negative amount is paid out."""
        (sites,) = site_units.nonzero()
        if len(sites):
            accounts = np.empty((1, len(sites) + 1), np.int32)
            units = np.empty(accounts.shape, np.int64)
            accounts[0, :-1], accounts[0, -1] = sites, payee
            units[0, :-1], units[0, -1] = -site_units[sites], site_units.sum()
            self._add(step, reason, accounts, units)

    def transfer(self, step: int, reason: str, payers: Ints, payees: Ints, units: Ints) -> None:
        """Book one entry for each payer and payee."""
        if len(units):
            accounts = np.array([payers, payees], np.int32).T
            self._add(step, reason, accounts, np.array([-units, units]).T)

    def postings(self) -> Postings:
        batches = self._batches
        sizes = [batch.units.size for batch in batches]
        entries = [len(batch.units) for batch in batches]
        entry_sizes = np.repeat(np.array([b.units.shape[1] for b in batches], int), entries)
        return Postings(
            entry=np.repeat(np.arange(1, len(entry_sizes) + 1, dtype=np.int32), entry_sizes),
            step=np.repeat(np.array([batch.step for batch in batches], np.int32), sizes),
            account=np.concatenate([np.empty(0, np.int32), *(b.accounts.ravel() for b in batches)]),
            units=np.concatenate([np.empty(0, np.int64), *(b.units.ravel() for b in batches)]),
            reason=np.repeat(np.array([batch.reason for batch in batches], np.int8), sizes),
        )

    def _add(self, step: int, reason: str, accounts: Ints, units: Ints) -> None:
        if reason not in self.reasons:
            self.reasons.append(reason)
        self._batches.append(_Batch(step, self.reasons.index(reason), accounts, units))
