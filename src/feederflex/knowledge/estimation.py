"""State estimation by weighted least squares.

The state is each port's active and reactive power, and each supply's no-load voltage. There are
fewer meters than that, so each part of it has a *pseudo-measurement*: a guess, with a variance.
Gauss-Newton steps are taken in the space of the meters, which is the smaller.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from feederflex._jit import compiled
from feederflex.grid.heads import Heads
from feederflex.grid.iteration import port_currents
from feederflex.grid.network import Flow, Network
from feederflex.model.arrays import Complexes, Floats, Ints

_MAX_ITERATIONS = 6
_ACCURACY_V = 0.002
_LEAST_A = 1e-6
_UNHEEDED = 1e4
_SURE = 4.0  # standard deviations from the guess to the same current the other way


class Guess(NamedTuple):
    """The pseudo-measurements. A complex spread is that of kW, and of kvar.

    Attributes:
        kva: What each port draws.
        spread: The standard deviation of each one's own error.
        shared: A row for each error that ports have in common, at one standard deviation.
        supply: Each supply's no-load voltage, as a share of the map's.
    """

    kva: Complexes
    spread: Complexes
    shared: Complexes
    supply: Floats
    supply_spread: Floats


class Measured(NamedTuple):
    """Values and standard deviations, with NaN for a value that is missing.

    They are the ports' voltages, and then the supplies' voltages, currents, kW and kvar.
    """

    values: Floats
    spread: Floats


class Estimate(NamedTuple):
    """The state that fits best.

    Attributes:
        flow: Its `head_kw` is at the supplies.
        guessed: The magnitude of each quantity, had the guess been right.
        discord: The weighted sum of squares that is left.
        variance: Of the guess, for each part of the state; `shared` has its common errors.
        coupling: The covariance of each meter with each part of the state, before it was read.
        covariance: That of the meters with each other.
    """

    flow: Flow
    supply: Floats
    head_v: Complexes
    head_a: Complexes
    guessed: Floats
    discord: float
    variance: Floats
    shared: Floats
    coupling: Floats
    covariance: Floats


class _Model(NamedTuple):
    """Rows are the ports' voltages, and then the supplies' voltages and currents.

    Attributes:
        supply: The one behind each of the voltages.
    """

    no_load: Complexes
    response: Complexes
    supply: Ints


class Estimator:
    """For one map."""

    def __init__(self, network: Network, heads: Heads) -> None:
        self._ports = ports = network.ports
        self._no_load = network.no_load
        self._of_quantities = network.response.rows(np.arange(len(network.no_load)))
        self._model = _Model(
            np.append(network.no_load[:ports], heads.no_load),
            np.ascontiguousarray(np.vstack([self._of_quantities[:ports], heads.response])),
            np.append(heads.supply, np.arange(len(heads))),
        )

    def estimate(self, guess: Guess, measured: Measured, settled_kva: float = 1.0) -> Estimate:
        """Iterate until no port's power moves by `settled_kva`. The flow is NaN on a collapse."""
        ports, supplies = self._ports, len(guess.supply)
        first = np.concatenate([guess.kva.real, guess.kva.imag, guess.supply])
        variance = np.concatenate([guess.spread.real, guess.spread.imag, guess.supply_spread]) ** 2
        shared = np.zeros((len(guess.shared), len(first)))
        shared[:, :ports], shared[:, ports : 2 * ports] = guess.shared.real, guess.shared.imag
        state, at_first, at_last, discord, coupling, covariance = _fit(
            self._model, first, variance, shared, *measured, settled_kva
        )
        kva = state[:ports] + 1j * state[ports : 2 * ports]
        head_v, head_a = at_last[ports:-supplies], at_last[-supplies:]
        flow = Flow(kva, self._quantities(kva, at_last), np.vdot(head_a, head_v).real / 1000)
        guessed = abs(self._quantities(guess.kva, at_first))
        errors = variance, shared, coupling, covariance
        return Estimate(flow, state[2 * ports :], head_v, head_a, guessed, discord, *errors)

    def spread(self, estimate: Estimate) -> Floats:
        """The standard deviation that is left in the magnitude of each quantity."""
        phasors, ports = estimate.flow.phasors, self._ports
        turn = phasors.conj() / np.maximum(abs(phasors), _LEAST_A)
        per_kva = turn[:, None] * self._of_quantities * (1000 / phasors[:ports].conj())
        by_supply = np.zeros((len(per_kva), len(estimate.supply)))
        by_supply[np.arange(ports), self._model.supply[:ports]] = abs(self._no_load[:ports])
        slopes = np.hstack([per_kva.real, per_kva.imag, by_supply])
        variance = slopes**2 @ estimate.variance + ((slopes @ estimate.shared.T) ** 2).sum(axis=1)
        if len(estimate.coupling):
            seen = estimate.coupling @ slopes.T
            variance -= (seen * dposv(estimate.covariance, seen)[1]).sum(axis=0)
        return np.sqrt(variance.clip(0))

    def _quantities(self, kva: Complexes, metered: Complexes) -> Complexes:
        if np.isnan(metered[0]):
            return self._no_load * np.nan
        volts = metered[: self._ports]
        phasors = self._no_load + self._of_quantities @ (1000 * kva / volts).conj()
        phasors[: self._ports] = volts
        return phasors


@compiled
def _fit(
    model: _Model,
    first: Floats,
    variance: Floats,
    shared: Floats,
    values: Floats,
    spread: Floats,
    settled_kva: float,
) -> tuple[Floats, Complexes, Complexes, float, Floats, Floats]:
    """The state, the model's phasors before and after, and the rest of an `Estimate`."""
    meters, state, discord = np.flatnonzero(~np.isnan(values)), first, 0.0
    at_first = phasors = _phasors(model, first)
    coupling, covariance = np.empty((0, len(first))), np.empty((0, 0))
    for number in range(_MAX_ITERATIONS if len(meters) and np.isfinite(phasors[0]) else 0):
        expected, slopes = _linearised(model, phasors, meters)
        coupling = slopes * variance + (slopes @ shared.T) @ shared
        covariance = coupling @ slopes.T
        has_waited = False
        for row, meter in enumerate(meters):
            # An ammeter tells no direction. Where that is in doubt, other meters come first.
            is_ammeter = len(model.supply) <= meter < len(phasors)
            is_doubtful = (values[meter] + expected[row]) ** 2 < _SURE**2 * covariance[row, row]
            waits = bool(number == 0 and is_ammeter and is_doubtful)
            has_waited |= waits
            covariance[row, row] += (spread[meter] * (_UNHEEDED if waits else 1)) ** 2
        surprise = values[meters] - expected + slopes @ (state - first)
        weighed = np.linalg.solve(covariance, surprise)
        better, discord = first + weighed @ coupling, float(weighed @ surprise)
        solved = _phasors(model, better)
        if not np.isfinite(solved[0]):
            break
        move, state, phasors = np.abs(better - state).max(), better, solved
        if move < settled_kva and not has_waited:
            break
    return state, at_first, phasors, discord, coupling, covariance


@compiled
def _phasors(model: _Model, state: Floats) -> Complexes:
    ports, no_load = model.response.shape[1], model.no_load.copy()
    for row, supply in enumerate(model.supply):
        no_load[row] *= state[2 * ports + supply]
    kva = state[:ports] + 1j * state[ports : 2 * ports]
    amps = port_currents(model.response[:ports], no_load[:ports], kva, _ACCURACY_V)
    return no_load + model.response @ amps


@compiled
def _linearised(model: _Model, phasors: Complexes, meters: Ints) -> tuple[Floats, Floats]:
    """What some meters would read, and their slopes by the state, with the voltages held."""
    ports, voltages = model.response.shape[1], len(model.supply)
    supplies, amps_per_kva = voltages - ports, 1000 / phasors[:ports].conj()
    expected, slopes = np.empty(len(meters)), np.zeros((len(meters), ports + voltages))
    for row, meter in enumerate(meters):
        if meter < len(phasors):
            at, turn = meter, phasors[meter].conjugate() / max(abs(phasors[meter]), _LEAST_A)
        else:  # a supply's kW or kvar is a part of its current
            is_kvar, supply = divmod(meter - len(phasors), supplies)
            at, turn = voltages + supply, phasors[ports + supply].conjugate() / 1000
            turn *= 1j if is_kvar else 1
        expected[row] = (turn * phasors[at]).real
        for port in range(ports):
            per_kva = turn * model.response[at, port] * amps_per_kva[port]
            slopes[row, port], slopes[row, ports + port] = per_kva.real, per_kva.imag
        if at < voltages:
            slopes[row, 2 * ports + model.supply[at]] = abs(model.no_load[at])
    return expected, slopes
