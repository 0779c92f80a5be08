"""A car and an aggregator bargain over price and time slot.

After Khan, El-Sayed and Arboleya, "Price and Time-Slot Negotiation Protocol for EVs Charging in
Highly Congested Distribution Networks". These functions need no feeder.
"""

from feederflex.mechanisms.slots.protocol import Negotiation, Negotiator, Round, negotiate
from feederflex.mechanisms.slots.utilities import Window, price_utility, rank_slots, window_utility

__all__ = [
    "Negotiation",
    "Negotiator",
    "Round",
    "Window",
    "negotiate",
    "price_utility",
    "rank_slots",
    "window_utility",
]
