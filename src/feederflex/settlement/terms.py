"""What a peer trade pays, in whole units. Tests hold the contract to the same rule."""

from typing import NamedTuple

NOBODY, SELLER, BUYER = range(3)
SIDES = ("", "seller", "buyer")

WHOLE = 10_000  # shares are in parts of this
PENALTY = 5_000  # of a trade's value
LOSS_TOLERANCE = 500  # between the two meters


class Delivery(NamedTuple):
    """A trade as agreed and as metered. Energy is in millionths of a kWh.

    Attributes:
        value: What the buyer pays for all of it, in the ledger's units; it may be negative.
        culprit: Whom the validators blame if the meters disagree.
    """

    energy: int
    value: int
    seller_reading: int
    buyer_reading: int
    leaver: int = NOBODY
    culprit: int = NOBODY


def bond(value: int) -> int:
    """What each side stakes."""
    return abs(value) * PENALTY // WHOLE


def outcome(trade: Delivery) -> tuple[int, int]:
    """What the buyer pays the seller for energy, and in penalties; either may be negative."""
    low, high = sorted((trade.seller_reading, trade.buyer_reading))
    delivered = min(low, trade.energy)
    payment = abs(trade.value) * delivered // trade.energy * (1 if trade.value > 0 else -1)
    guilty, penalty = trade.leaver, bond(trade.value) * (trade.energy - delivered) // trade.energy
    if trade.culprit and (high - low) * WHOLE > high * LOSS_TOLERANCE:
        guilty, penalty = trade.culprit, bond(trade.value)
    return payment, {NOBODY: 0, SELLER: -penalty, BUYER: penalty}[guilty]


def as_metered(kwh: float, agreed_kwh: float, value: int, leaver: int) -> Delivery:
    """A trade whose two meters agree."""
    energy = max(round(agreed_kwh * 1e6), 1)
    reading = energy if kwh == agreed_kwh else round(kwh * 1e6)
    return Delivery(energy, value, reading, reading, leaver)
