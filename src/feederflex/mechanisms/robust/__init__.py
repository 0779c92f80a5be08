"""Risk-aware V2G plans over trips, peer offers and reserve requests.

After Salmani, Rezazadeh and Sedighzadeh, "Robust Stochastic Blockchain Model for Peer-to-peer
Energy Trading Among Charging Stations of Electric Vehicles". These functions need no feeder.
"""

from feederflex.mechanisms.robust.plan import plan_day
from feederflex.mechanisms.robust.problem import Day, Offer, Trip, Uncertainty, Vehicle
from feederflex.mechanisms.robust.protection import robustness_radius, stress_test

__all__ = [
    "Day",
    "Offer",
    "Trip",
    "Uncertainty",
    "Vehicle",
    "plan_day",
    "robustness_radius",
    "stress_test",
]
