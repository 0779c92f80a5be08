"""Taking trades through the contract.

Every move starts from what the chain shows, so a second attempt goes on where the first stopped.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from feederflex.settlement.chain.market import AGREED, BATCH, NEW, OFFERED, PAID, Market
from feederflex.settlement.terms import BUYER, SELLER, Delivery, bond

_T = TypeVar("_T")
_TRADES_AT_ONCE = 1_024


class PeerTrade(NamedTuple):
    """A trade between two named sites. The reference makes it unique."""

    reference: bytes
    seller: str
    buyer: str
    delivery: Delivery


class _Progress(NamedTuple):
    state: int
    attempt: int
    seller_read: int
    buyer_read: int
    voted: int
    expired: int


class Settler:
    """Plays every part: the operator, both parties, their meters and the validators."""

    def __init__(self, market: Market, trades: Sequence[PeerTrade]) -> None:
        self._market, node = market, market.node
        names = sorted({name for trade in trades for name in (trade.seller, trade.buyer)})
        self._party = {name: node.account("site", name) for name in names}
        self._meter = {name: node.account("meter", name) for name in names}
        self._trades = {
            market.trade_id(trade.reference, self._terms(trade)): trade for trade in trades
        }

    def settle(self, progress: Callable[[int, int], None] | None = None) -> None:
        self._register()
        for done, ids in enumerate(_chunks(list(self._trades), _TRADES_AT_ONCE)):
            stale = [
                i for i, at in self._progress(ids).items() if at.state == OFFERED and at.expired
            ]
            for batch in _chunks(stale):
                self._market.call(self._market.node.operator, "refund", batch)
            self._offer(self._in_state(ids, NEW))
            self._accept(self._in_state(ids, OFFERED))
            self._report(ids)
            self._validate(ids)
            if progress:
                progress(done * _TRADES_AT_ONCE + len(ids), len(self._trades))

    def paid(self) -> int:
        return len(self._in_state(list(self._trades), PAID))

    def balances(self) -> dict[str, tuple[str, int]]:
        """Each site's address, and what its wallet holds beyond its deposits."""
        read = self._market.read
        return {
            name: (party.address, read("wallet", party.address) - read("deposited", party.address))
            for name, party in self._party.items()
        }

    def _terms(self, trade: PeerTrade) -> tuple[str, str, int, int]:
        parties = self._party[trade.seller].address, self._party[trade.buyer].address
        return *parties, trade.delivery.energy, trade.delivery.value

    def _progress(self, ids: list[bytes], validator: int = 0) -> dict[bytes, _Progress]:
        address = self._market.validators[validator].address
        rows = (
            row for batch in _chunks(ids) for row in self._market.read("progress", batch, address)
        )
        return {i: _Progress(*row) for i, row in zip(ids, rows, strict=True)}

    def _in_state(self, ids: list[bytes], state: int) -> list[bytes]:
        return [i for i, at in self._progress(ids).items() if at.state == state]

    def _by_party(self, ids: list[bytes], side: str) -> Iterator[tuple[str, list[bytes]]]:
        groups = defaultdict(list)
        for i in ids:
            groups[getattr(self._trades[i], side)].append(i)
        return ((name, batch) for name, own in groups.items() for batch in _chunks(own))

    def _register(self) -> None:
        market = self._market
        new = [
            name
            for name, party in self._party.items()
            if not int(market.read("meter", party.address), 16)
        ]
        for names in _chunks(new):
            parties, meters = (
                [keys[name].address for name in names] for keys in (self._party, self._meter)
            )
            market.call(market.node.operator, "register", parties, meters)

    def _offer(self, ids: list[bytes]) -> None:
        for seller, batch in self._by_party(ids, "seller"):
            trades = [self._trades[i] for i in batch]
            self._market.call(
                self._party[seller],
                "offer",
                [t.reference for t in trades],
                list(map(self._terms, trades)),
            )

    def _accept(self, ids: list[bytes]) -> None:
        market, stakes = self._market, Counter[str]()
        for trade in map(self._trades.__getitem__, ids):
            value = trade.delivery.value
            stakes[self._party[trade.seller].address] += bond(value) + max(-value, 0)
            stakes[self._party[trade.buyer].address] += bond(value) + max(value, 0)
        lacking = {
            a: short
            for a, stake in stakes.items()
            if (short := stake - market.read("wallet", a)) > 0
        }
        for addresses in _chunks(list(lacking)):
            amounts = [lacking[address] for address in addresses]
            market.call(market.node.operator, "deposit", addresses, amounts, value=sum(amounts))
        for buyer, batch in self._by_party(ids, "buyer"):
            market.call(self._party[buyer], "accept", batch)

    def _report(self, ids: list[bytes]) -> None:
        market, readings = self._market, []
        for i, at in self._progress(ids).items():
            trade, delivery = self._trades[i], self._trades[i].delivery
            for side, name, energy, is_read in (
                (SELLER, trade.seller, delivery.seller_reading, at.seller_read),
                (BUYER, trade.buyer, delivery.buyer_reading, at.buyer_read),
            ):
                if at.state == AGREED and not is_read:
                    readings.append(
                        market.sign(
                            self._meter[name], i, at.attempt, side, energy, delivery.leaver == side
                        )
                    )
        for batch in _chunks(readings, 2 * BATCH):
            market.call(market.node.operator, "report", batch)

    def _validate(self, ids: list[bytes]) -> None:
        for number, validator in enumerate(self._market.validators):
            waiting = [
                i
                for i, at in self._progress(ids, number).items()
                if at.state == AGREED and not at.voted
            ]
            for batch in _chunks(waiting):
                self._market.call(
                    validator, "validate", batch, [self._trades[i].delivery.culprit for i in batch]
                )


def _chunks(items: list[_T], size: int = BATCH) -> Iterator[list[_T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
