import itertools
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, invariant, rule

from feederflex.settlement.chain.market import AGREED, NEW, PAID, TIMEOUT_SECONDS, Market
from feederflex.settlement.chain.node import Node, RevertedError
from feederflex.settlement.chain.settler import PeerTrade, Settler
from feederflex.settlement.terms import BUYER, NOBODY, SELLER, Delivery, outcome

FUNDS = 10_000


class Street:
    """Two registered parties with funded wallets."""

    def __init__(self):
        self.node = node = Node(None, None)
        self.market = Market.deploy(node)
        self.party = {side: node.account("site", str(side)) for side in (SELLER, BUYER)}
        self.meter = {side: node.account("meter", str(side)) for side in (SELLER, BUYER)}
        self.addresses = [party.address for party in self.party.values()]
        meters = [meter.address for meter in self.meter.values()]
        self.market.call(node.operator, "register", self.addresses, meters)
        self.market.call(node.operator, "deposit", self.addresses, [FUNDS] * 2, value=2 * FUNDS)
        self._numbers = itertools.count()

    def offer(self, value=1_000, reference=None):
        reference, terms = (
            reference or next(self._numbers).to_bytes(32),
            (*self.addresses, 100, value),
        )
        self.market.call(self.party[SELLER], "offer", [reference], [terms])
        return self.market.trade_id(reference, terms)

    def accept(self, trade):
        self.market.call(self.party[BUYER], "accept", [trade])
        return trade

    def reading(self, trade, side, energy=100, left=False):
        attempt = self.market.read("attempt", trade)
        return self.market.sign(self.meter[side], trade, attempt, side, energy, left)

    def report(self, *readings):
        self.market.call(self.node.operator, "report", readings)

    def vote(self, validator, trade, culprit=NOBODY):
        self.market.call(self.market.validators[validator], "validate", [trade], [culprit])

    def wait_out(self):
        now = self.node.web3.eth.get_block("latest")["timestamp"]
        self.node.web3.provider.ethereum_tester.time_travel(now + TIMEOUT_SECONDS + 10)

    def refund(self, trade):
        self.market.call(self.node.operator, "refund", [trade])

    def wallets(self):
        return [self.market.read("wallet", address) for address in self.addresses]


@pytest.fixture
def street():
    return Street()


def refused(action, *arguments):
    with pytest.raises(RevertedError):
        action(*arguments)


@pytest.mark.parametrize(
    ("delivery", "expected"),
    [
        (Delivery(100, 1_000, 100, 100), (1_000, 0)),
        (Delivery(100, 1_000, 100, 96, culprit=SELLER), (960, 0)),  # within the losses
        (Delivery(100, 1_000, 100, 60, culprit=SELLER), (600, -500)),
        (Delivery(100, 1_000, 100, 60, culprit=BUYER), (600, 500)),
        (Delivery(100, 1_000, 100, 60), (600, 0)),  # no one is shown to have cheated
        (Delivery(100, 1_000, 40, 40, leaver=BUYER), (400, 300)),
        (Delivery(100, -1_000, 40, 40, leaver=SELLER), (-400, -300)),
    ],
)
def test_what_a_trade_pays(delivery, expected):
    assert outcome(delivery) == expected


sizes, sides = st.integers(0, 3_000_000), st.sampled_from([NOBODY, SELLER, BUYER])


@settings(max_examples=3)
@given(
    st.lists(
        st.builds(
            Delivery,
            st.integers(1, 3_000_000),
            st.integers(-999_999, 999_999),
            sizes,
            sizes,
            sides,
            sides,
        ),
        min_size=15,
        max_size=15,
    )
)
def test_the_contract_pays_what_the_ledger_does(deliveries):
    trades = [PeerTrade(n.to_bytes(32), "a", "b", each) for n, each in enumerate(deliveries)]
    settler = Settler(Market.deploy(Node(None, None)), trades)
    settler.settle()
    total = sum(sum(outcome(each)) for each in deliveries)
    assert [units for _, units in settler.balances().values()] == [total, -total]


def test_replayed_altered_and_wrongly_signed_readings_are_refused(street):
    trade, other = street.accept(street.offer()), street.accept(street.offer())
    good = street.reading(trade, SELLER)
    elsewhere = Market.deploy(street.node).sign(street.meter[SELLER], trade, 0, SELLER, 100, False)
    by_the_owner = street.market.sign(street.party[SELLER], trade, 0, SELLER, 100, False)
    altered = [
        (*good[:at], new, *good[at + 1 :]) for at, new in enumerate((other, BUYER, 99, True))
    ]
    for reading in (elsewhere, by_the_owner, (*good[:4], 0, bytes(32), bytes(32)), *altered):
        refused(street.report, reading)
    street.report(good)
    refused(street.report, good)


def test_payment_needs_both_readings_and_a_quorum_of_validators(street):
    trade = street.accept(street.offer())
    assert street.wallets() == [FUNDS - 500, FUNDS - 1_500]
    street.report(street.reading(trade, SELLER))
    refused(street.vote, 0, trade)
    street.report(street.reading(trade, BUYER))
    refused(street.market.call, street.party[SELLER], "validate", [trade], [NOBODY])
    street.vote(0, trade)
    refused(street.vote, 0, trade)
    assert street.market.read("state", trade) == AGREED
    street.vote(1, trade)
    refused(street.vote, 2, trade)
    assert street.wallets() == [FUNDS + 1_000, FUNDS - 1_000]


def test_a_trade_needs_both_sides_and_their_funds(street):
    refused(street.market.call, street.party[SELLER], "accept", [street.offer()])
    refused(street.accept, street.offer(FUNDS))
    stranger = street.node.account("stranger")
    refused(street.market.call, stranger, "register", [stranger.address], [stranger.address])
    refused(street.market.call, stranger, "offer", [b"x" * 32], [(*street.addresses, 1, 1)])


def test_a_stalled_trade_is_refunded_and_its_readings_are_void(street):
    trade = street.accept(street.offer(reference=b"r" * 32))
    old = street.reading(trade, SELLER)
    refused(street.refund, trade)
    street.wait_out()
    street.refund(trade)
    assert (street.wallets(), street.market.read("state", trade)) == ([FUNDS] * 2, NEW)
    street.accept(street.offer(reference=b"r" * 32))
    refused(street.report, old)


class AnyOrder(RuleBasedStateMachine):
    """Whatever is tried, the contract holds the wallets and the stakes, and all can be had back."""

    trades = Bundle("trades")

    def __init__(self):
        super().__init__()
        self.street, self.values = Street(), {}

    @rule(target=trades, value=st.integers(-7_000, 7_000), accepted=st.booleans())
    def offer(self, value, accepted):
        trade = self.street.offer(value)
        self.values[trade] = abs(value)
        if accepted:
            self.accept(trade)
        return trade

    @rule(trade=trades)
    def accept(self, trade):
        with suppress(RevertedError):
            self.street.accept(trade)

    @rule(
        trade=trades,
        energies=st.tuples(st.integers(0, 120), st.integers(0, 120)),
        leaver=sides,
        culprits=st.lists(sides, max_size=3),
    )
    def deliver(self, trade, energies, leaver, culprits):
        for side, energy in zip((SELLER, BUYER), energies, strict=True):
            with suppress(RevertedError):
                self.street.report(self.street.reading(trade, side, energy, leaver == side))
        for validator, culprit in enumerate(culprits):
            with suppress(RevertedError):
                self.street.vote(validator, trade, culprit)

    @rule(trade=trades, late=st.booleans())
    def refund(self, trade, late):
        if late:
            self.street.wait_out()
        with suppress(RevertedError):
            self.street.refund(trade)

    @rule(side=st.sampled_from([SELLER, BUYER]), amount=st.integers(0, 12_000))
    def withdraw(self, side, amount):
        with suppress(RevertedError):
            self.street.market.call(self.street.party[side], "withdraw", amount)

    @invariant()
    def money_is_conserved(self):
        state = self.street.market.read
        staked = sum(v + v // 2 * 2 for t, v in self.values.items() if state("state", t) == AGREED)
        assert self.held() == sum(self.street.wallets()) + staked

    def held(self):
        return self.street.node.web3.eth.get_balance(self.street.market.address)

    def teardown(self):
        street = self.street
        street.wait_out()
        for trade in self.values:
            if street.market.read("state", trade) not in (NEW, PAID):
                street.refund(trade)
        for party, amount in zip(street.party.values(), street.wallets(), strict=True):
            street.market.call(party, "withdraw", amount)
        assert self.held() == 0


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=8, stateful_step_count=14)
