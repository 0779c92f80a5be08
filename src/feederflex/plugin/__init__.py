"""The contract that every mechanism and guard keeps, built in or not, and the tools for it.

These names are public, with those of `feederflex.plugin.charts`.
"""

from feederflex._jit import compiled
from feederflex.devices.batteries import BatteryState
from feederflex.devices.heat_pumps import HeatPumpState
from feederflex.errors import InputError
from feederflex.grid.linear import LinearNetwork
from feederflex.model.allowance import Allowance
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.devices import Tables
from feederflex.model.forecast import Forecast, Prices
from feederflex.model.result import Result
from feederflex.model.seeds import lots
from feederflex.model.settings import Settings, Share
from feederflex.model.sites import Cars
from feederflex.model.step import CarState, Dispatch, Envelope, Event, Observation, Reading, Request
from feederflex.plugin.carrying import carry
from feederflex.plugin.fitting import fit_dispatch, fit_to_envelope
from feederflex.plugin.guard import Guard, GuardSetup
from feederflex.plugin.mechanism import Mechanism, Setup
from feederflex.plugin.routines import Routines
from feederflex.plugin.rows import Rows
from feederflex.plugin.shadow import ShadowFleet
from feederflex.plugin.stores import Stores
from feederflex.settlement.books import Books, Trades

__all__ = [
    "Allowance",
    "BatteryState",
    "Books",
    "Bools",
    "CarState",
    "Cars",
    "Dispatch",
    "Envelope",
    "Event",
    "Floats",
    "Forecast",
    "Guard",
    "GuardSetup",
    "HeatPumpState",
    "InputError",
    "Ints",
    "LinearNetwork",
    "Mechanism",
    "Observation",
    "Prices",
    "Reading",
    "Request",
    "Result",
    "Routines",
    "Rows",
    "Settings",
    "Setup",
    "ShadowFleet",
    "Share",
    "Stores",
    "Tables",
    "Trades",
    "carry",
    "compiled",
    "fit_dispatch",
    "fit_to_envelope",
    "lots",
]
