"""A double-entry ledger in exact money."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederflex._jit import compiled
from feederflex.errors import FieldError, InputError
from feederflex.model.arrays import Floats, Ints
from feederflex.model.spool import Spool, parts_of

DECIMALS = 6
_MAX_POSTING = 1e9  # keeps any entry's sum within 64 bits


def to_units(money: Floats) -> Ints:
    """Round to whole millionths of the currency. From here on, money is exact."""
    money = np.asarray(money, float)
    units = np.empty(money.shape, np.int64)
    if not _round_into(units.ravel(), money.ravel()):
        if np.isnan(money).any():
            raise FieldError("booked an amount that is NaN")
        raise InputError(f"An amount above {_MAX_POSTING:,.0f} cannot be booked; check the prices.")
    return units


@compiled
def _round_into(units: Ints, money: Floats) -> bool:
    """False at the first amount that cannot be booked."""
    for index, amount in enumerate(money):
        if not abs(amount) < _MAX_POSTING:
            return False
        units[index] = np.rint(amount * 10**DECIMALS)
    return True


@dataclass(frozen=True, slots=True)
class Postings:
    """Entries as columns. `account` and `reason` index the ledger's lists of names."""

    entry: Ints
    step: Ints
    account: Ints
    units: Ints
    reason: Ints


class Ledger:
    """Entries that each sum to zero. An amount is positive for the account that receives it.

    Site `i` has account `i`. No method can write an unbalanced entry.
    """

    def __init__(self, site_names: tuple[str, ...]) -> None:
        self.accounts = [f"site:{name}" for name in site_names]
        self._numbers = {name: number for number, name in enumerate(self.accounts)}
        self.reasons: list[str] = []
        # A posting is an account and an amount. They come in batches of equal entries, each noted
        # as its step, its reason, its number of entries and their size.
        self._postings, self._batches = Spool(2, dtype=np.int64), array("i")

    def open_account(self, name: str) -> int:
        """Return the number of a named account, which is opened on first use."""
        if name not in self._numbers:
            self._numbers[name] = len(self.accounts)
            self.accounts.append(name)
        return self._numbers[name]

    def collect(self, step: int, reason: str, payee: int, site_units: Ints) -> None:
        """Book one entry in which each site pays one account; a negative amount is paid out."""
        if len(postings := _collected(payee, site_units)) > 1:
            self._add(step, reason, postings, len(postings))

    def transfer(self, step: int, reason: str, payers: Ints, payees: Ints, units: Ints) -> None:
        """Book one entry for each payer and payee."""
        if len(units):
            postings = np.array([payers, -units, payees, units], np.int64).T
            self._add(step, reason, postings, 2)

    def restore(self, step: int, reason: str, accounts: Sequence[str], units: Ints) -> None:
        """Book again an entry that was stored."""
        if units.sum():
            raise InputError(f"A stored entry for '{reason}' does not sum to zero.")
        numbers = [self.open_account(name) for name in accounts]
        self._add(step, reason, np.array([numbers, units], np.int64).T, len(units))

    def postings(self, batches: slice = slice(None)) -> Postings:
        every = np.array(self._batches).reshape(-1, 4)
        step, reason, entries, size = every[batches].T
        earlier = every[: batches.start or 0, 2:].astype(int)
        first, counts = earlier.prod(axis=1).sum(), entries * size
        account, units = self._postings[first : first + counts.sum()].T
        numbers = np.arange(1, entries.sum() + 1) + earlier[:, 0].sum()
        return Postings(
            entry=numbers.astype(np.int32).repeat(size.repeat(entries)),
            step=step.repeat(counts),
            account=account.astype(np.int32),
            units=units.copy(),
            reason=reason.astype(np.int8).repeat(counts),
        )

    def in_parts(self) -> Iterator[Postings]:
        return map(self.postings, parts_of(len(self._batches) // 4, len(self.accounts)))

    def _add(self, step: int, reason: str, postings: Ints, size: int) -> None:
        if reason not in self.reasons:
            self.reasons.append(reason)
        self._postings.add(postings)
        self._batches.extend((step, self.reasons.index(reason), postings.size // 2 // size, size))


@compiled
def _collected(payee: int, site_units: Ints) -> Ints:
    """Accounts and amounts: the sites that owe anything, and then the payee."""
    postings, at, total = np.empty((len(site_units) + 1, 2), np.int64), 0, 0
    for site, owed in enumerate(site_units):
        if owed:
            postings[at, 0], postings[at, 1] = site, -owed
            at, total = at + 1, total + owed
    postings[at, 0], postings[at, 1] = payee, total
    return postings[: at + 1]
