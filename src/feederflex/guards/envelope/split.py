"""Envelopes on a large network: each zone by itself, within what the trunk allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederflex.grid.limits import Limits
from feederflex.grid.threads import side_by_side
from feederflex.grid.wiring import Wiring
from feederflex.grid.zones import partition
from feederflex.guards.envelope.claims import Claims, top_floor_kw
from feederflex.guards.envelope.settings import EnvelopeSettings
from feederflex.guards.envelope.solver import FALLBACK, FLOORS_UNSAFE, GrantSolver
from feederflex.guards.envelope.trunk import AllClaims, Trunk
from feederflex.guards.worst_case import WorstCase, channels_for
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.step import Envelope, Event, Request

_OUTSIDE_SHARE = 0.7  # of a zone's headroom at its floors, that all other zones may use up
_LEAST_KW = 1e-9


class _Zone(NamedTuple):
    ports: Ints
    sites: Ints
    wiring: Wiring
    worst_case: WorstCase
    binding: Bools


class SplitFeeder:
    """Zones bid by their linear models, the trunk cuts the bids, and zones check the rest in AC.

    Each stage only narrows the ranges, so what an earlier one found safe stays so.
    """

    def __init__(self, limits: Limits, wiring: Wiring, zone_of: Ints) -> None:
        parts, self._zones, channels = partition(limits, zone_of), [], []
        for ports, own_limits in parts.zones:
            channels.append(channels_for(own := wiring.part(ports)))
            sites, worst_case = np.unique(wiring.site[ports]), WorstCase(own_limits, channels[-1])
            binding = np.zeros(worst_case.checks, bool)
            self._zones.append(_Zone(ports, sites, own, worst_case, binding))
        self._trunk = Trunk(limits, parts, channels)
        self._ports = np.concatenate([zone.ports for zone in self._zones])
        # How far beyond its range at the floors the supply is expected to go: down, then up.
        self._swing = np.zeros((2, len(self._ports)))

    def grant(self, asked: Sequence[Request], settings: EnvelopeSettings) -> Envelope:
        request = asked[0]
        requests = [[one.subset(zone.sites) for one in asked] for zone in self._zones]
        claims, floors, headroom = self._floors(requests, [False] * len(requests), settings)
        is_unsafe = headroom.min(axis=0)[[zone.ports[0] for zone in self._zones]] < 0
        if is_unsafe.any() and request.pv_kw.any():
            claims, floors, headroom = self._floors(requests, is_unsafe.tolist(), settings)
        if floors is None:
            event = Event(FLOORS_UNSAFE, "the voltage collapses")
            return self._envelope(request, claims, [0 * own.most for own in claims], [event])
        outwards, most_swing = np.array([[-1], [1]]), _OUTSIDE_SHARE * headroom.clip(0)
        self._trunk.keep_supply_within(*floors + outwards * most_swing)

        expected = np.minimum(self._swing, most_swing)
        self._supply(floors + outwards * expected)
        bidders = self._solvers(claims, settings)
        bids = side_by_side(GrantSolver.first_guess, bidders)
        everything = AllClaims(claims, [bid.clip(_LEAST_KW) for bid in bids], self._ports)
        trunk = GrantSolver(self._trunk, everything, settings.objective)
        allowed = trunk.solve()

        supply = np.array(self._trunk.supply(everything.box(allowed)))
        self._supply(supply)
        self._swing = (expected + outwards * (supply - floors)) / 2
        for own, most in zip(claims, everything.by_zone(allowed), strict=True):
            own.most = most.clip(_LEAST_KW)
        solvers = self._solvers(claims, settings)
        grants = side_by_side(GrantSolver.solve, solvers)
        events = [event for solver in (trunk, *solvers) for event in solver.events]
        events += [event for solver in bidders for event in solver.events if event.kind == FALLBACK]
        return self._envelope(request, claims, grants, events)

    def _floors(
        self, requests: list[list[Request]], bare: list[bool], settings: EnvelopeSettings
    ) -> tuple[list[Claims], Floats | None, Floats]:
        """The claims; the supply's range at the floors; and how far it could fall and rise."""
        claims = [
            Claims(own, top_floor_kw(own[0], is_bare=is_bare), None, zone.wiring, settings)
            for zone, own, is_bare in zip(self._zones, requests, bare, strict=True)
        ]
        everything = AllClaims(claims, [own.most for own in claims], self._ports)
        headroom = np.full(self._swing.shape, -1.0)
        if (supply := self._trunk.supply(everything.box(0 * everything.most))) is None:
            return claims, None, headroom
        self._supply(np.array(supply))

        def note_headroom(zone: _Zone, own: Claims) -> None:
            if shares := zone.worst_case.headroom(own.box(0 * own.most)):
                headroom[:, zone.ports] = np.array(shares)[:, None]

        side_by_side(note_headroom, self._zones, claims)
        return claims, np.array(supply), headroom

    def _supply(self, ends: Floats) -> None:
        for zone in self._zones:
            zone.worst_case.supply_with(*ends[:, zone.ports])

    def _solvers(self, claims: list[Claims], settings: EnvelopeSettings) -> list[GrantSolver]:
        def solver(zone: _Zone, own: Claims) -> GrantSolver:
            return GrantSolver(zone.worst_case, own, settings.objective, binding=zone.binding)

        return side_by_side(solver, self._zones, claims)

    def _envelope(
        self, request: Request, claims: list[Claims], grants: list[Floats], events: list[Event]
    ) -> Envelope:
        import_kw, export_kw = np.zeros((2, len(request.household_kw)))
        phase_kw = np.full((2, len(import_kw), 3), np.inf) * [[[-1]], [[1]]]
        for zone, own in zip(self._zones, map(Claims.envelope, claims, grants), strict=True):
            import_kw[zone.sites], export_kw[zone.sites] = own.import_kw, own.export_kw
            if own.phase_kw:
                phase_kw[:, zone.sites] = own.phase_kw
        ranges = None if request.phase_kw is None else (phase_kw[0], phase_kw[1])
        return Envelope(import_kw, export_kw, phase_kw=ranges, events=tuple(events))
