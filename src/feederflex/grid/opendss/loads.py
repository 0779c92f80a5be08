"""Sites from a circuit's loads and PV systems."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from feederflex.errors import count_of, some_of
from feederflex.grid.feeder import Connection, Shape
from feederflex.grid.opendss.engine import Engine
from feederflex.model.profile import Profile

_CONSTANT_POWER = 1
_FIXED, _EXEMPT = 1, 2


@dataclass(frozen=True)
class WiredSite:
    """A connection, the node pairs that it draws between, and the voltage it is rated for."""

    connection: Connection
    pairs: tuple[tuple[int, int], ...]
    rated_port_v: float


def read_sites(dss: Engine, spellings: dict[str, str], warnings: list[str]) -> list[WiredSite]:
    """Make a site of each load, and give each PV system to the load that shares its wires."""
    shapes = _Shapes(dss)
    sites, voltage_dependent = [], []
    for load in dss.Loads:
        name = spellings.get(f"load.{load.Name()}", load.Name())
        if load.Model() != _CONSTANT_POWER:
            voltage_dependent.append(name)
        kva = complex(load.kW(), load.kvar())
        factor = 1 if load.Status() in (_FIXED, _EXEMPT) else dss.Solution.LoadMult()
        shape_name = "" if load.Status() == _FIXED else _shape_name(dss)
        sites.append(_wire(dss, name, shapes.of_load(shape_name, kva, factor)))
    if voltage_dependent:
        warnings.append(
            f"{count_of(len(voltage_dependent), 'load')} with a voltage-dependent model will draw "
            f"constant power: {some_of(voltage_dependent)}."
        )
    _add_pv(dss, sites, shapes, warnings)
    return sites


def _add_pv(dss: Engine, sites: list[WiredSite], shapes: "_Shapes", warnings: list[str]) -> None:
    at_bus = defaultdict(list)
    for index, site in enumerate(sites):
        at_bus[site.connection.bus].append(index)
    alone, spread, reactive = [], [], []
    for unit in dss.PVsystems:
        name = f"pvsystem.{unit.Name()}"
        rating_kw = min(unit.Pmpp(), unit.kVARated())
        output = shapes.of_pv(_shape_name(dss), unit.Pmpp() * unit.Irradiance())
        if abs(unit.pf()) < 1:
            reactive.append(name)
        own = _wire(dss, name, Shape(0))
        hosts = [i for i in at_bus[own.connection.bus] if _phases(own) <= _phases(sites[i])]
        if hosts:
            host = min(hosts, key=lambda i: (len(sites[i].pairs), sites[i].connection.pv_rating_kw))
            if _phases(own) != _phases(sites[host]):
                spread.append(name)
        else:
            host = len(sites)
            sites.append(own)
            alone.append(name)
        before = sites[host].connection
        after = replace(
            before, pv=(*before.pv, output), pv_rating_kw=before.pv_rating_kw + rating_kw
        )
        sites[host] = replace(sites[host], connection=after)
    for names, remark in (
        (alone, "with no load on the same wires will each be a site"),
        (spread, "will feed evenly into every phase of the site's load"),
        (reactive, "will run at unity power factor"),
    ):
        if names:
            warnings.append(f"{count_of(len(names), 'PV system')} {remark}: {some_of(names)}.")


def _phases(site: WiredSite) -> set[int]:
    return {live for live, _ in site.pairs}


def _shape_name(dss: Engine) -> str:
    names = (dss.Properties.Value(kind) for kind in ("yearly", "daily", "duty"))
    return next(filter(None, names), "")


def _wire(dss: Engine, name: str, load: Shape) -> WiredSite:
    """Describe the wiring of the active element."""
    element = dss.CktElement
    bus, *written = element.BusNames()[0].lower().split(".")
    phases, conductors = element.NumPhases(), element.NumConductors()
    defaults = [*range(1, phases + 1), *[0] * (conductors - phases)]
    nodes = [*map(int, written), *defaults[len(written) :]][:conductors]
    delta = dss.Properties.Value("conn").lower() == "delta"
    pairs = [(nodes[i], nodes[(i + 1) % conductors] if delta else nodes[-1]) for i in range(phases)]
    pairs = [(live, back) if live else (back, live) for live, back in pairs]
    rated_v = float(dss.Properties.Value("kv")) * 1000
    if phases > 1 and not delta:
        rated_v /= math.sqrt(3)
    return WiredSite(Connection(name, bus, load), tuple(sorted(pairs)), rated_v)


class _Shapes:
    """The circuit's load shapes, each read once."""

    def __init__(self, dss: Engine) -> None:
        self._dss = dss
        self._read: dict[str, tuple[Profile, bool]] = {}

    def of_load(self, name: str, kva: complex, factor: float) -> Shape:
        if not name:
            return Shape(kva * factor)
        profile, actual = self._get(name)
        if np.iscomplexobj(profile.values):  # it has reactive multipliers of its own
            p, q = profile.values.real, profile.values.imag
            values = profile.values if actual else p * kva.real + 1j * q * kva.imag
            return Shape(factor, Profile(profile.edges, values))
        if actual:
            kva = kva / kva.real if kva.real else 1
        return Shape(kva * factor, profile)

    def of_pv(self, name: str, peak_kw: float) -> Shape:
        return Shape(peak_kw, self._get(name)[0] if name else None)

    def _get(self, name: str) -> tuple[Profile, bool]:
        if name not in self._read:
            element, shape = self._dss.CktElement.Name(), self._dss.LoadShape
            shape.Name(name)
            values, reactive = np.array(shape.PMult(), float), np.array(shape.QMult(), float)
            if len(reactive) == len(values) and (len(values) > 1 or reactive.any()):
                values = values + 1j * reactive
            hours = np.array(shape.TimeArray(), float)
            if shape.HrInterval() > 0 or len(hours) != len(values) or len(values) < 2:
                # OpenDSS numbers a point by the end of its interval.
                profile = Profile.regular(values, shape.HrInterval() or 24)
            else:
                profile = Profile(hours, (values[1:] + values[:-1]) / 2)
            self._read[name] = profile, shape.UseActual()
            self._dss.Circuit.SetActiveElement(element)
        return self._read[name]
