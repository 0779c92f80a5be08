"""The compiled loops of the power flow's fixed point."""

import numpy as np

from feederflex._jit import compiled, inlined
from feederflex.model.arrays import Complexes, Ints

MAX_ITERATIONS = 400


@inlined
def _square(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2


@inlined
def _amps(kva: complex, v: complex) -> complex:
    return kva.conjugate() * v * (1000 / _square(v))  # complex division is slow


@compiled
def move_to(
    base_v: Complexes,
    rise_v: Complexes,
    kva: Complexes,
    volts: Complexes,
    port_a: Complexes,
    cases: Ints,
    limit: float,
) -> Ints:
    """Set these cases' voltages and currents. Return those whose squared change is not small."""
    change = np.zeros(len(cases))
    for row, case in enumerate(cases):
        for port in range(len(base_v)):
            v = base_v[port] + rise_v[row, port]
            change[row] += _square(v - volts[case, port])
            volts[case, port], port_a[case, port] = v, _amps(kva[case, port], v)
    return cases[~(change < limit)]


@compiled
def has_settled(before: Complexes, after: Complexes, scale: Complexes, tolerance: float) -> bool:
    """Whether each row has changed by little, beside the largest entry of that row of `scale`."""
    for row in range(len(scale)):
        moved = largest = 0.0
        for port in range(scale.shape[1]):
            moved = max(moved, _square(after[row, port] - before[row, port]))
            largest = max(largest, _square(scale[row, port]))
        if moved > tolerance**2 * largest:
            return False
    return True


@compiled
def port_currents(
    response: Complexes, no_load_v: Complexes, kva: Complexes, tolerance_v: float
) -> Complexes:
    """`Network._iterate` for one small case, where NumPy's overhead would be most of the time."""
    volts = no_load_v.copy()
    amps = np.empty_like(volts)
    change = np.inf
    for _ in range(MAX_ITERATIONS):
        for port, v in enumerate(volts):
            amps[port] = _amps(kva[port], v)
        if change < len(volts) * tolerance_v**2:
            return amps
        change = 0.0
        for port, rise in enumerate(response @ amps):
            step = no_load_v[port] + rise - volts[port]
            change += _square(step)
            volts[port] += step
    amps[:] = np.nan
    return amps


@compiled
def each_in_turn(
    response: Complexes, no_load: Complexes, kva: Complexes, tolerance_v: float
) -> Complexes:
    """Rows of every output, for a few cases that follow each other in `kva`."""
    ports = response.shape[1]
    outputs = np.empty((len(kva) // ports, len(no_load)), np.complex128)
    for case in range(len(outputs)):
        own_kva = kva[case * ports : (case + 1) * ports]
        amps = port_currents(response[:ports], no_load[:ports], own_kva, tolerance_v)
        for output, change in enumerate(response @ amps):
            outputs[case, output] = no_load[output] + change
    return outputs
