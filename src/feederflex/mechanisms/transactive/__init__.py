"""Cars that bid in day-ahead and real-time retail markets, guided by a comfort slider.

After Singhal, Hanif, Bhattarai, dos Reis, Reeve and Pratt, "Designing a Transactive Electric
Vehicle Agent with Customer's Participation Preference". These functions need no feeder.
"""

from feederflex.mechanisms.transactive.bids import Bids, four_point_bids
from feederflex.mechanisms.transactive.market import Clearing, clear_market
from feederflex.mechanisms.transactive.plan import Plan, plan_charging

__all__ = ["Bids", "Clearing", "Plan", "clear_market", "four_point_bids", "plan_charging"]
