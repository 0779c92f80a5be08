"""The limits above the zones: shared conductors, and the voltage that each zone is fed."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import sparse

from feederflex.grid.limits import LOADING_TOLERANCE, Limits
from feederflex.grid.zones import Partition
from feederflex.guards.envelope.claims import Claims
from feederflex.guards.worst_case import FLOW_ACCURACY, Box, Stress
from feederflex.model.arrays import Complexes, Floats, Ints

_SUPPLY_TOLERANCE = 2e-4  # of the no-load voltage
_NEAR = 0.9  # of a rating
_IN_PLAY = -20  # tolerances
_REMEMBERED = 32  # boxes; more than one search tries


class AllClaims:
    """The zones' claims, one after the other."""

    def __init__(self, parts: Sequence[Claims], most: Sequence[Floats], ports: Ints) -> None:
        """`ports` are the zones' ports, one after the other."""
        self._parts, self._port_order = parts, np.argsort(ports)
        self.most, self.weight = np.concatenate(most), np.concatenate([p.weight for p in parts])

    def by_zone(self, grant: Floats) -> list[Floats]:
        return np.split(grant, np.cumsum([len(part.most) for part in self._parts])[:-1])

    def box(self, grant: Floats) -> Box:
        boxes = list(map(Claims.box, self._parts, self.by_zone(grant)))
        fixed_kva = np.concatenate([box.fixed_kva for box in boxes])[self._port_order]
        return Box(fixed_kva, np.hstack([b.low for b in boxes]), np.hstack([b.high for b in boxes]))

    def usage(self, slopes: Floats) -> Floats:
        own = np.split(slopes, np.cumsum([part.channels for part in self._parts])[:-1], axis=1)
        return np.hstack(list(map(Claims.usage, self._parts, own)))


class Trunk:
    """Checks a box at two corners in AC: every site importing, and every site exporting.

    So far above the sites, nearly all of them push a quantity the same way; what the few others
    could add is counted linearly. The checks are each watched quantity at the first corner, and
    then at the second. A current near its limit is also solved with each phase at either end:
    unbalance adds losses below, which no linear model shows.
    """

    def __init__(self, limits: Limits, parts: Partition, channels: Sequence[Complexes]) -> None:
        """`channels` has each zone's own."""
        network = self._network = limits.network
        self._parts = parts
        order = np.argsort(np.concatenate([zone.ports for zone in parts.zones]))
        self._channels = sparse.csr_array(sparse.block_diag(list(map(sparse.csr_array, channels))))[
            :, order
        ]
        self._shared = parts.watched[parts.watched >= network.ports]
        self._rating_a, self._no_load_v = (
            limits.high[self._shared],
            network.no_load[: network.ports],
        )
        per_level = (parts.response * (1000 / self._no_load_v.conj())) @ self._channels.T
        shared, supply_v = len(self._shared), network.no_load[parts.watched[len(self._shared) :]]
        # Imports raise a current along their own sum, and lower a supply.
        along = (
            np.exp(1j * np.angle(per_level[:shared].sum(axis=1)))
            / self._rating_a
            / LOADING_TOLERANCE
        )
        scale = np.append(along.conj(), -1 / supply_v / _SUPPLY_TOLERANCE)
        self._along = along
        phase = network.feeder.ports.phase[abs(self._channels).argmax(axis=1)]
        self._is_high = np.array(list(product((False, True), repeat=3))[1:-1])[:, phase]
        self._slopes = np.ascontiguousarray((scale[:, None] * per_level).real)
        self._against = (-self._slopes).clip(0)
        self._supplies = len(supply_v)
        self._by_supply = np.argsort(parts.supply, kind="stable")
        self._first = np.searchsorted(parts.supply[self._by_supply], np.arange(self._supplies))
        self._bounds = np.ones((2, self._supplies))
        self._solved: list[tuple[Box, Floats | None]] = []

    @property
    def checks(self) -> int:
        return 2 * len(self._slopes)

    def keep_supply_within(self, low: Floats, high: Floats) -> None:
        """Set limits for each port, as shares of its no-load voltage."""
        self._bounds = np.array(
            [self._each_supply(np.maximum, low), self._each_supply(np.minimum, high)]
        )

    def supply(self, box: Box) -> tuple[Floats, Floats] | None:
        """The range behind each port, as shares of its no-load voltage; None on a collapse."""
        levels = self._levels(box)
        if levels is None:
            return None
        low, high = levels[:, len(self._shared) :][:, self._parts.supply] * _SUPPLY_TOLERANCE
        return -low, high

    def estimate(self, box: Box) -> Stress:
        """Linear, from the last box that had a solution."""
        known, levels = next(pair for pair in reversed(self._solved) if pair[1] is not None)
        assert levels is not None
        up, down = box.high - known.high, known.low - box.low
        change = np.array([self._slopes @ up, self._slopes @ down]) + self._against @ (up + down)
        return self._stress(levels + change, None)

    def search(self, box: Box, also: Ints | None = None) -> Stress | None:
        levels = self._levels(box)
        return None if levels is None else self._stress(levels, also)

    def describe(self, check: int) -> str:
        quantity = self._parts.watched[check % len(self._slopes)]
        name = self._network.describe(quantity)
        return name if quantity >= self._network.ports else f"supply behind the {name}"

    def _stress(self, levels: Floats, also: Ints | None) -> Stress:
        shared = np.full((2, len(self._shared)), 1 / LOADING_TOLERANCE)
        excess = (
            levels - np.hstack([shared, self._bounds * [[-1], [1]] / _SUPPLY_TOLERANCE])
        ).ravel()
        checks = np.union1d(
            np.flatnonzero(excess > _IN_PLAY), np.empty(0, int) if also is None else also
        )
        corner, row = np.divmod(checks, len(self._slopes))
        return Stress(checks, excess[checks], self._slopes[row] * (1 - 2 * corner[:, None]))

    def _levels(self, box: Box) -> Floats | None:
        """Each check in tolerances, before its limit is taken off. A step asks of a box twice."""
        for known, levels in self._solved:
            if all(np.array_equal(getattr(known, end), getattr(box, end)) for end in Box.__slots__):
                return levels
        self._solved = [*self._solved[-_REMEMBERED:], (box, levels := self._solve(box))]
        return levels

    def _solve(self, box: Box) -> Floats | None:
        network = self._network
        flow = network.solve(
            box.fixed_kva + np.array([box.high, box.low]) @ self._channels, FLOW_ACCURACY
        )
        if not flow.solved.all():
            return None
        supply_v = flow.phasors[:, : network.ports].copy()
        port_a = (1000 * flow.kva / supply_v).conj()
        for zone in self._parts.zones:
            supply_v[:, zone.ports] -= zone.limits.network.response.voltages(port_a[:, zone.ports])
        low, high = abs(supply_v / self._no_load_v) / _SUPPLY_TOLERANCE
        supplies = -self._each_supply(np.minimum, low), self._each_supply(np.maximum, high)
        loading = abs(flow.phasors[:, self._shared]) / self._rating_a / LOADING_TOLERANCE
        levels = np.hstack([loading, supplies]) + self._against @ (box.high - box.low)
        loading = levels[:, : len(self._shared)]
        if loading.max(initial=0) * LOADING_TOLERANCE > _NEAR and (box.high > box.low).any():
            np.maximum(loading, self._unbalanced_loading(box), out=loading)
        return None if np.isnan(levels).any() else levels

    def _unbalanced_loading(self, box: Box) -> Floats:
        """The highest towards the sites, and away from them."""
        kva = box.fixed_kva + np.where(self._is_high, box.high, box.low) @ self._channels
        amps = self._network.solve(kva, FLOW_ACCURACY).phasors[:, self._shared]
        signed = np.copysign(abs(amps * self._along), (amps * self._along.conj()).real)
        return np.array([signed.max(axis=0), -signed.min(axis=0)])

    def _each_supply(self, extreme: np.ufunc, by_port: Floats) -> Floats:
        return extreme.reduceat(by_port[self._by_supply], self._first)
