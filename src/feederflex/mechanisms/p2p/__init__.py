"""Peer-to-peer trading inside operating envelopes.

After Hoque, Khorasany, Azim, Razzaghi and Jalili, "Dynamic Operating Envelope-Based Local Energy
Market for Prosumers with Electric Vehicles". These functions need no feeder.
"""

from feederflex.mechanisms.adaptation import fit_to_envelope
from feederflex.mechanisms.p2p.market import match, peer_bids
from feederflex.mechanisms.p2p.rule import car_power
from feederflex.settlement.books import Trades

__all__ = ["Trades", "car_power", "fit_to_envelope", "match", "peer_bids"]
