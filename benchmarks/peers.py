"""The power flow against power-grid-model and OpenDSS, and a day of cars against two simulators.

Each peer has one core and its fastest way, and must give our answer. Set-up is apart on all sides.
"""

import json
import subprocess
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opendssdirect
import power_grid_model as pgm
from threadpoolctl import threadpool_limits

from benchmarks import harness
from benchmarks.core import timed_run
from feederflex.inputs.case import Case
from tests.support.opendss import opened
from tests.support.pandapower import PYTHON

_ROUNDS, _SAME_V, _TOLERANCE_PU = 7, 0.01, 1e-8


class Cable(NamedTuple):
    """Its `ohms` are those of the positive and the zero sequence."""

    ends: frozenset[str]
    ohms: np.ndarray


class Street(NamedTuple):
    """The IEEE feeder's low-voltage side. Each home is a bus and a phase."""

    cables: list[Cable]
    homes: list[tuple[str, int]]

    @classmethod
    def of(cls, case: Case) -> "Street":
        dss, homes = opened(case.scenario.network.feeder), []
        cables = [
            Cable(
                frozenset([line.Bus1(), line.Bus2()]),
                line.Length() * np.array([line.R1() + 1j * line.X1(), line.R0() + 1j * line.X0()]),
            )
            for line in dss.Lines
        ]
        for name in case.feeder.site_names:
            dss.Loads.Name(name)
            bus, phase = dss.CktElement.BusNames()[0].split(".")
            homes.append((bus, int(phase)))
        return cls(cables, homes)

    def reduced(self) -> "Street":
        """Without dead ends, and with cables in series as one, which changes no home's voltage."""
        cables, kept = list(self.cables), {"1", *(bus for bus, _ in self.homes)}
        while True:
            at = defaultdict(list)
            for number, cable in enumerate(cables):
                for bus in cable.ends - kept:
                    at[bus].append(number)
            if not (few := next((own for own in at.values() if len(own) < 3), None)):
                return Street(cables, self.homes)
            first, *second = (cables.pop(number) for number in reversed(few))
            cables += [Cable(first.ends ^ one.ends, first.ohms + one.ohms) for one in second]


def timed(work: Callable[[], object]) -> float:
    work()
    return harness.median_seconds(lambda _: work(), range(_ROUNDS))


def opendss_daily(street: Street, kva: np.ndarray) -> tuple[float, np.ndarray]:
    """Seconds, and the last step's voltages. With no monitors it keeps no others."""
    dss = opendssdirect.NewContext()
    lines = [
        "new circuit.street basekv=11 pu=1.05 isc3=3000 isc1=5",
        "new transformer.t buses=[sourcebus 1] conns=[delta wye] kvs=[11 .416]",
        "~ kvas=[800 800] xhl=4",
    ]
    for number, ((one, other), (z1, z0)) in enumerate(street.cables):
        ohms = f"r1={z1.real} x1={z1.imag} r0={z0.real} x0={z0.imag}"
        lines.append(f"new line.l{number} bus1={one} bus2={other} {ohms} c1=0 c0=0 length=1")
    for number, ((bus, phase), own) in enumerate(zip(street.homes, kva.T, strict=True)):
        lines += [
            f"new loadshape.s{number} npts={len(own)} minterval=15 useactual=yes "
            f"mult={own.real.tolist()} qmult={own.imag.tolist()}",
            f"new load.h{number} bus1={bus}.{phase} phases=1 kv=.23 vminpu=.1 vmaxpu=9 "
            f"daily=s{number}",
        ]
    lines += [
        "set voltagebases=[11 .416]",
        "calcvoltagebases",
        f"set mode=daily stepsize=15m number={len(kva)} controlmode=off maxiterations=300",
        f"set tolerance={_TOLERANCE_PU}",
    ]
    dss.Text.Commands("\n".join(lines))
    dss.Text.Command("batchedit load..* kw=0 kvar=0")  # out of its matrix, they converge sooner
    dss.Solution.SolveSnap()
    seconds = timed(dss.Solution.Solve)
    volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
    return seconds, np.array([volts[f"{bus}.{phase}"] for bus, phase in street.homes])


def _rows(kind: str, first_id: int, count: int, **columns: object) -> np.ndarray:
    rows = pgm.initialize_array("input", kind, count)
    for name, values in {"id": first_id + np.arange(count), **columns}.items():
        rows[name] = values
    return rows


def grid_model_batch(street: Street, kva: np.ndarray) -> tuple[float, np.ndarray]:
    """Seconds by its faster exact method, asked for voltages alone; and the last step's."""
    buses = ["source", *sorted({bus for cable in street.cables for bus in cable.ends})]
    ends = np.array([[buses.index(bus) for bus in cable.ends] for cable in street.cables]).T
    z1, z0 = np.array([cable.ohms for cable in street.cables]).T
    node = np.array([buses.index(bus) for bus, _ in street.homes])
    phase, homes = np.array([phase - 1 for _, phase in street.homes]), np.arange(len(node))
    closed = {"from_status": 1, "to_status": 1}
    cable = {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag}
    cable |= dict.fromkeys(("c1", "c0", "tan1", "tan0"), 0)
    transformer = {"u1": 11e3, "u2": 416, "sn": 8e5, "uk": np.hypot(0.04, 0.004), "pk": 3200}
    transformer |= {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n}
    transformer |= {"clock": 1, "from_node": 0, "to_node": buses.index("1")}
    transformer |= dict.fromkeys(("i0", "p0", "tap_side", "tap_min", "tap_max", "tap_size"), 0)
    source = {"node": 0, "status": 1, "u_ref": 1.05, "sk": 3**0.5 * 11e3 * 3e3, "rx_ratio": 0.25}
    model = pgm.PowerGridModel(
        {
            "node": _rows("node", 0, len(buses), u_rated=[11e3] + [416] * len(buses[1:])),
            "line": _rows(
                "line", 1000, len(z1), from_node=ends[0], to_node=ends[1], **closed | cable
            ),
            "transformer": _rows("transformer", 2000, 1, tap_pos=0, **closed | transformer),
            "source": _rows("source", 2001, 1, **source),
            "asym_load": _rows("asym_load", 3000, len(node), node=node, status=1, type=0),
        }
    )
    va = np.zeros((*kva.shape, 3), complex)
    va[:, homes, phase] = 1000 * kva
    update = {"asym_load": {"p_specified": va.real.copy(), "q_specified": va.imag.copy()}}

    def solve(method: str) -> np.ndarray:
        return model.calculate_power_flow(
            symmetric=False,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=300,
            calculation_method=method,
            update_data=update,
            output_component_types={"node": ["u"]},
        )["node"]["u"]

    seconds = min(timed(lambda m=m: solve(m)) for m in ("iterative_current", "newton_raphson"))
    return seconds, solve("iterative_current")[-1, node, phase]


def power_flows(case: Case) -> list[tuple[str, float, float]]:
    simulation, _ = timed_run(case)
    network, kva = simulation.network, simulation.trace.kva[:]
    kva = np.roll(kva, -1 - kva.real.sum(axis=1).argmax(), axis=0)  # the peak is what is compared
    volts, published, rows = abs(network.solve(kva[-1]).phasors), Street.of(case), []
    for street in (published, published.reduced()):
        for name, peer in (("power-grid-model", grid_model_batch), ("OpenDSS", opendss_daily)):
            theirs, their_volts = peer(street, kva)
            assert abs(their_volts - volts[: network.ports]).max() < _SAME_V, name
            ours = timed(lambda: network.solve(kva, _TOLERANCE_PU))
            rows.append((f"96 power flows: {name}, {len(street.cables)} cables", ours, theirs))
    snapshots = len(kva) * harness.opendss_snapshot_seconds(case, kva)
    return [*rows, ("96 power flows: OpenDSS snapshots, 905 cables", ours, snapshots)]


def car_days(case: Case) -> list[tuple[str, float, float]]:
    visits, cars = case.world.visits, case.world.sites.cars
    columns = (
        visits.charger,
        visits.arrive_hours.clip(0),
        visits.depart_hours,
        visits.trip_kwh.clip(0) / cars.charge_efficiency[visits.charger],
        cars.charger_kw[visits.charger],
    )
    line = [PYTHON, "-I", Path(__file__).with_name("peer_simulators.py"), str(_ROUNDS)]
    answer = subprocess.check_output(
        line, input=json.dumps(np.transpose(columns).tolist()).encode()
    )
    ours = float(np.median([timed_run(case)[1].sum() for _ in range(_ROUNDS)]))
    theirs = json.loads(answer.splitlines()[-1])
    return [(f"A day of 55 cars: {name}", ours, seconds) for name, seconds in theirs.items()]


def main() -> None:
    case = harness.full_case(mechanism="uncontrolled", guard="none", time__days=1)
    with threadpool_limits(1):
        rows = power_flows(case) + car_days(case)
    harness.print_table(
        ("Work and peer", "Measured", "Times faster"),
        (
            (name, f"{ours * 1e3:.1f} ms against {theirs * 1e3:.1f} ms", f"{theirs / ours:.1f}")
            for name, ours, theirs in rows
        ),
    )


if __name__ == "__main__":
    main()
