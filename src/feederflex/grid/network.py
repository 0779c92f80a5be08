"""Three-phase AC power flow with constant-power sites, and its exact sensitivities.

The network is linear; only the sites are not. So the power flow is a fixed point on the ports
alone: currents follow from power and voltage, and voltages follow linearly from currents.
This is the Z-bus method (implicit Z-bus Gauss), on a network that is Kron-reduced to its ports.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy import sparse

from feederflex.errors import InputError
from feederflex.grid.controls import Positions
from feederflex.grid.feeder import PHASES, Feeder
from feederflex.grid.iteration import MAX_ITERATIONS, each_in_turn, has_settled, move_to
from feederflex.grid.response import DenseResponse, SparseResponse
from feederflex.grid.switching import Switched, other_positions
from feederflex.grid.threads import CORES, side_by_side
from feederflex.model.arrays import Bools, Complexes, Floats, Ints

MAX_DENSE_PORTS, _FEW_PORTS = 600, 150
_MAX_FOLLOWING, _LEAST_STRIDE = 1_000, 0.05
_TOLERANCE_PU = 1e-8
_PORTS_IN_TURN, _PORTS_FOR_THREADS, _PORTS_PER_BATCH = 500, 2_000, 50_000
_NEUTRAL = len(PHASES)


@dataclass(slots=True)
class Flow:
    """Solved power flows: arrays over ports or quantities, with one row per case in a batch.

    Attributes:
        kva: What the ports draw.
        phasors: Every *quantity*: the port voltages, then the conductor currents. NaN if unsolved.
        head_kw: Power that the sources supply, losses included.
    """

    kva: Complexes
    phasors: Complexes
    head_kw: Floats

    @property
    def port_a(self) -> Complexes:
        return (1000 * self.kva / self.phasors[..., : self.kva.shape[-1]]).conj()

    @property
    def solved(self) -> Bools:
        """False where no AC solution was found: the voltage collapses."""
        return ~np.isnan(self.head_kw)


class Network:
    """A feeder, ready to be solved many times.

    Conductors in series carry one current, so each such group is one quantity, which stands for
    its lowest-rated member.

    Attributes:
        no_load: Every quantity with no site drawing power.
        rating_a: The rating of each group of conductors.
        wire: The phase of each quantity, or 3 for a neutral.
    """

    def __init__(self, feeder: Feeder, *, dense: bool | None = None) -> None:
        self.feeder = feeder
        ports, branches = feeder.ports, feeder.branches
        self.ports, self._sources = len(ports.site), len(feeder.sources.no_load_a)
        response = _response_of(feeder)
        no_load = _no_load_of(feeder)

        conductors = self.ports + np.arange(len(branches.conductor_branch))
        rating_a = branches.rating_a[branches.conductor_branch]
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random((2, self.ports)))
        signatures = [response.outputs(probe), no_load / 100]
        if feeder.controls:  # conductors are in series only if they are so at every position
            moved = Switched(feeder, response, np.arange(len(no_load))).at(other_positions(feeder))
            signatures += [moved.response.outputs(probe), (no_load + moved.no_load_change) / 100]
        self._leaders, self._group = _group_in_series(
            np.vstack(signatures)[:, conductors].T, rating_a
        )
        # A column for each branch, with the groups of its conductors, some of them repeated.
        counts = np.bincount(branches.conductor_branch)
        within = np.minimum(np.arange(counts.max(initial=1))[:, None], counts - 1)
        self._branch_groups = self._group[counts.cumsum() - counts + within]
        self._beside = self._branch_groups[:, branches.conductor_branch[self._leaders]]
        self.rating_a = rating_a[self._leaders]
        node = branches.conductor_node[self._leaders]
        self.wire = np.append(ports.phase, np.where((node >= 1) & (node <= 3), node - 1, _NEUTRAL))

        head = np.arange(len(no_load) - 2 * self._sources, len(no_load))
        kept = np.concatenate([np.arange(self.ports), conductors[self._leaders], head])
        if dense is None:
            dense = self.ports <= min(MAX_DENSE_PORTS, len(feeder.no_load_v) + _FEW_PORTS)
        self._is_dense = dense
        response.select(kept)
        self._switched = Switched(feeder, response, kept) if feeder.controls else None
        self._take(response, no_load[kept])
        self._base_v = float(abs(self._no_load_v).min())
        self._in_feeder = np.arange(len(self.no_load))

    @property
    def positions(self) -> Positions:
        """Of its controls. Its `feeder` keeps those that it was read with."""
        return self._switched.positions if self._switched else ()

    def at(self, positions: Positions) -> Self:
        """With its controls at other positions, and the same quantities."""
        if not self._switched or positions == self.positions:
            return self
        other = copy(self)
        other._switched = moved = self._switched.at(positions)
        change = moved.no_load_change - self._switched.no_load_change
        other._take(moved.response, self._no_load_outputs + change)
        return other

    def node_v(self, flow: Flow) -> Complexes:
        """For one case, of a feeder with controls."""
        assert self._switched
        return self._switched.no_load_v + self._switched.response.nodes(flow.port_a)

    def present_feeder(self) -> Feeder:
        """With its controls where they stand here."""
        return self._switched.present_feeder() if self._switched else self.feeder

    def _take(self, response: SparseResponse, no_load_outputs: Complexes) -> None:
        every = np.arange(len(no_load_outputs))
        self.response: DenseResponse | SparseResponse = (
            DenseResponse(response.rows(every)) if self._is_dense else response
        )
        self._no_load_outputs = no_load_outputs
        self.no_load = no_load_outputs[: -2 * self._sources]
        self._no_load_v = self.no_load[: self.ports]

    def part(self, ports: Ints, currents: Ints, response: Complexes) -> Self:
        """The Kron reduction to some ports: the network as they see it if no other draws.

        Args:
            ports: Those that stay.
            currents: The quantities that stay besides their voltages.
            response: How every output answers an ampere at each of those ports, a row per port.
        """
        part, quantities = copy(self), np.append(ports, currents)
        kept = np.append(quantities, np.arange(len(self.no_load), len(self._no_load_outputs)))
        part.ports, part._in_feeder, part.wire = len(ports), quantities, self.wire[quantities]
        part.rating_a = self.rating_a[currents - self.ports]
        part.response, part._no_load_outputs = (
            DenseResponse(response.T[kept]),
            self._no_load_outputs[kept],
        )
        part.no_load, part._no_load_v = self.no_load[quantities], self.no_load[ports]
        return part

    @property
    def own_v_per_kw(self) -> Floats:
        """How far each port's voltage falls for a kW that it draws, at no load."""
        own_ohms = self.response.rows(np.arange(self.ports)).diagonal()
        return -1000 * own_ohms.real / abs(self._no_load_v)

    def supplied(self, scale: Floats) -> Self:
        """With the voltage behind each port this many times as high."""
        other, outputs = copy(self), self._no_load_outputs.copy()
        outputs[: self.ports] *= scale
        other._no_load_outputs, other._no_load_v = outputs, outputs[: self.ports]
        other.no_load = outputs[: len(self.no_load)]
        return other

    def responding(self, port_matrix: Complexes) -> Self:
        """With another response of the ports' voltages to their currents."""
        other, rest = copy(self), np.arange(self.ports, len(self._no_load_outputs))
        other.response = DenseResponse(np.vstack([port_matrix, self.response.rows(rest)]))
        return other

    def carried_over(self, values: Floats, earlier: "Network") -> Floats:
        """Values by quantity, from a network that groups the same conductors otherwise."""
        groups = self.ports + earlier._group[self._leaders]
        return values[..., np.append(np.arange(self.ports), groups)]

    def solve(
        self, kva: Complexes, tolerance_pu: float = _TOLERANCE_PU, start_v: Complexes | None = None
    ) -> Flow:
        """Solve for the power drawn at each port, or for one such case per row."""
        tolerance_v = tolerance_pu * self._base_v
        start_v = self._no_load_v if start_v is None else start_v

        def solve_rows(kva: Complexes, start_v: Complexes) -> Complexes:
            return self._outputs(self._iterate(kva, tolerance_v, start_v))

        is_small = kva.ndim == 1 or kva.size <= _PORTS_IN_TURN
        if is_small and isinstance(self.response, DenseResponse):
            matrix, no_load = self.response.matrix, self._no_load_outputs
            outputs = each_in_turn(matrix, no_load, kva.ravel(), tolerance_v)
        elif self.ports > _PORTS_FOR_THREADS and kva.size > self.ports:
            by_case, threads = np.broadcast_arrays(kva, start_v), min(CORES, len(kva))
            parts = (np.array_split(own, threads) for own in by_case)
            outputs = np.vstack(side_by_side(solve_rows, *parts))
        else:
            outputs = solve_rows(np.atleast_2d(kva), start_v)
        return self._flow(kva, outputs[0] if kva.ndim == 1 else outputs)

    def solve_following(
        self,
        power_at: Callable[[Floats], Complexes],
        tolerance_pu: float = _TOLERANCE_PU,
        start_v: Complexes | None = None,
    ) -> Flow:
        """Solve one case in which the ports' power depends on the size of their voltages.

        A steep curve would make the iteration swing, so its steps shrink when they stop helping.
        """
        volts = self._no_load_v if start_v is None else start_v
        stride, last_v = 1.0, np.inf
        for _ in range(_MAX_FOLLOWING):
            kva = power_at(abs(volts))
            port_a = (1000 * kva / volts).conj()
            change = self._no_load_v + self.response.voltages(port_a) - volts
            if (size_v := np.linalg.norm(change) / self.ports**0.5) < tolerance_pu * self._base_v:
                return self._flow(kva, self._outputs(port_a))
            stride = max(stride / 2, _LEAST_STRIDE) if size_v > 0.95 * last_v else stride
            volts, last_v = volts + stride * change, size_v
        return self._flow(
            power_at(abs(self._no_load_v)), self._outputs(np.full_like(port_a, np.nan))
        )

    def _outputs(self, port_a: Complexes) -> Complexes:
        return self._no_load_outputs + self.response.outputs(port_a)

    def _flow(self, kva: Complexes, outputs: Complexes) -> Flow:
        count = self._sources
        head_va = np.vecdot(outputs[..., -count:], outputs[..., -2 * count : -count])
        return Flow(kva, outputs[..., : -2 * count], head_va.real / 1000)

    def sensitivities(
        self,
        flow: Flow,
        quantities: Ints,
        directions: Complexes,
        tolerance: float = 1e-9,
        cases: Ints | slice = slice(None),
    ) -> Complexes:
        """Rows of the Jacobian of quantities by the power at every port, by the adjoint method.

        Args:
            flow: One solved case, or one for each quantity.
            quantities: Which ones.
            directions: The unit phasor along which each is measured; its own gives its magnitude.
            tolerance: The relative accuracy.
            cases: Each quantity's row of the flow, where they share some.

        Returns:
            A row per quantity: the real part per kW, and the imaginary part per kvar.
        """
        volts = flow.phasors[..., : self.ports]
        feedback = (1000 * flow.kva / volts**2)[cases]
        total = direct = directions.conj()[:, None] * self.response.rows(quantities)
        for _ in range(MAX_ITERATIONS):
            before, total = total, direct - self.response.through_voltages(total.conj() * feedback)
            if has_settled(before, total, direct, tolerance):
                break
        return total * (1000 / volts.conj())[cases]

    def batches(self, cases: int) -> list[Ints]:
        """Divide many cases into batches that each take little memory to solve."""
        return np.array_split(np.arange(cases), cases * self.ports // _PORTS_PER_BATCH + 1)

    def by_branch(self, group_a: Floats, some: Ints | slice = slice(None)) -> Floats:
        """The highest current in each line and transformer, from that in each group."""
        return reduce(np.maximum, (group_a[..., groups[some]] for groups in self._branch_groups))

    def sum_by_branch(self, group_a: Floats, first_rows: Ints) -> Floats:
        """The same, summed from each of some rows to the next. Branches in series count as one."""
        some, alike = self._distinct_branches
        return np.add.reduceat(self.by_branch(group_a, some), first_rows)[:, alike]

    @cached_property
    def _distinct_branches(self) -> tuple[Ints, Ints]:
        found = np.unique(self._branch_groups, return_index=True, return_inverse=True, axis=1)
        return found[1], found[2].ravel()

    def by_weakest_branch(self, group_a: Floats) -> Floats:
        """For each group, the highest current in the branch of its lowest-rated member."""
        return group_a[self._beside].max(axis=0)

    def describe(self, quantity: int) -> str:
        """Name a quantity for people."""
        ports, branches = self.feeder.ports, self.feeder.branches
        if (quantity := self._in_feeder[quantity]) < len(ports.site):
            site = self.feeder.connections[ports.site[quantity]].name
            return f"voltage at {site}, phase {PHASES[ports.phase[quantity]]}"
        conductor = self._leaders[quantity - len(ports.site)]
        node = branches.conductor_node[conductor]
        wire = f"phase {PHASES[node - 1]}" if 1 <= node <= len(PHASES) else "neutral"
        return f"current in {branches.names[branches.conductor_branch[conductor]]}, {wire}"

    def _iterate(self, kva: Complexes, tolerance_v: float, start_v: Complexes) -> Complexes:
        """Return the port currents of each case, dropping cases from the work as they settle."""
        volts, port_a = np.full(kva.shape, start_v), np.empty(kva.shape, complex)
        cases, limit = np.arange(len(kva)), self.ports * tolerance_v**2
        move_to(0 * self._no_load_v, volts, kva, volts, port_a, cases, limit)
        with np.errstate(all="ignore"):
            for _ in range(MAX_ITERATIONS):
                rise_v = self.response.voltages(port_a[cases])
                cases = move_to(self._no_load_v, rise_v, kva, volts, port_a, cases, limit)
                if not len(cases):
                    return port_a
        port_a[cases] = np.nan
        return port_a


def _outputs_of(feeder: Feeder) -> list[sparse.csr_array]:
    sources = feeder.sources
    return [feeder.ports.nodes, feeder.branches.conductors, sources.nodes, sources.currents]


def _response_of(feeder: Feeder) -> SparseResponse:
    outputs = sparse.vstack(_outputs_of(feeder), format="csr")
    try:
        return SparseResponse(feeder.admittance, feeder.ports.nodes, outputs)
    except RuntimeError:
        raise InputError(
            f"The feeder '{feeder.name}' has a part with no path to a source or to earth."
        ) from None


def _no_load_of(feeder: Feeder) -> Complexes:
    parts = [rows @ feeder.no_load_v for rows in _outputs_of(feeder)[:-1]]
    return np.concatenate([*parts, feeder.sources.no_load_a])


def _group_in_series(signatures: Complexes, rating_a: Floats) -> tuple[Ints, Ints]:
    """Group conductors that respond alike; return each group's weakest, and each one's group."""
    parts = np.hstack([signatures.real, signatures.imag])
    leading = np.take_along_axis(parts, abs(parts).argmax(axis=1)[:, None], axis=1)
    parts = (parts * np.sign(leading)).round(4) + 0.0  # a line may be drawn in either direction
    order = np.argsort(rating_a, kind="stable")
    _, first, group = np.unique(parts[order], axis=0, return_index=True, return_inverse=True)
    return order[first], group.ravel()[np.argsort(order)]
