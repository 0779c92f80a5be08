"""A virtual power plant bargains with an aggregator for whole households.

After Azar, Nazaripouya, Khaki, Chu, Gadh and Jacobsen, "A Non-Cooperative Framework for
Coordinating a Neighborhood of Distributed Prosumers". These functions need no feeder.
"""

from feederflex.mechanisms.vpp.fronts import Households, aggregator_front, household_fronts
from feederflex.mechanisms.vpp.negotiation import Party, negotiate

__all__ = ["Households", "Party", "aggregator_front", "household_fronts", "negotiate"]
