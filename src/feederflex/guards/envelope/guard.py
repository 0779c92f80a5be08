"""The envelope guard in the step loop."""

import numpy as np

from feederflex.grid.limits import Limits
from feederflex.guards.base import Guard
from feederflex.guards.envelope.claims import Claims
from feederflex.guards.envelope.settings import EnvelopeSettings
from feederflex.guards.envelope.solver import GrantSolver
from feederflex.guards.worst_case import WorstCase, channels_for, check_size
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.sites import Sites
from feederflex.model.step import Dispatch, Envelope, Request

# Cars plan on this much of a fair share, which leaves the rest for those that must hurry.
_FIRM_SHARE = 0.7


class EnvelopeGuard(Guard):
    """Grants as much of each request as the network can carry, shared by a stated objective."""

    publishes_envelopes = True

    def __init__(self, limits: Limits, sites: Sites, settings: EnvelopeSettings) -> None:
        check_size(limits, "envelope")
        super().__init__(limits, sites)
        self._settings = settings
        channels = channels_for(self.wiring, reactive=settings.reactive_power)
        self._worst_case = WorstCase(limits, channels)

    def limit(self, request: Request) -> Envelope:
        return self._grant(request, self._settings)

    def firm_import_kw(self, household_kva: Complexes) -> Floats:
        """Part of what each site is granted when all cars ask at once, on equal terms."""
        household_kw, nothing = household_kva.real, np.zeros(len(self.sites))
        # Asking for twice the rating shows where a car's power is never in doubt.
        rush = Dispatch(2 * self.sites.cars.charger_kw, nothing)
        equal_terms = {"shape": "range", "objective": "proportional", "favour_urgent": False}
        request = Request(household_kw, household_kva.imag, rush, nothing)
        granted_kw = self._grant(request, self._settings.model_copy(update=equal_terms)).import_kw
        firm_kw = household_kw + _FIRM_SHARE * (granted_kw - household_kw)
        return np.where(granted_kw >= request.net_kw - 1e-6, np.inf, firm_kw)

    def _grant(self, request: Request, settings: EnvelopeSettings) -> Envelope:
        inverter_kvar = None
        if settings.reactive_power:
            rating_kw = self.sites.pv_rating_kw
            spare_kvar = np.sqrt(np.maximum(rating_kw**2 - request.dispatch.pv_kw**2, 0))
            inverter_kvar = np.minimum(settings.max_reactive_share * rating_kw, spare_kvar)

        def solver_above(floor_kw: Floats) -> GrantSolver:
            claims = Claims(request, floor_kw, inverter_kvar, self.wiring, settings)
            return GrantSolver(self._worst_case, claims, settings.objective)

        solver = solver_above(request.import_floor_kw)
        if solver.events and request.dispatch.pv_kw.any():
            # There is no room to insure against a cloud, so floors cover what PV does not.
            solver = solver_above(np.maximum(request.household_kw - request.dispatch.pv_kw, 0))
        envelope = solver.claims.envelope(solver.solve())
        envelope.events += solver.events
        return envelope
