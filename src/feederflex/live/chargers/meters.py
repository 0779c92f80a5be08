"""Reading a charger's meter values, and judging whether they can be true."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from feederflex.live.model.records import Sample

COARSE_WH = 1_000.0  # the largest step of a register
_PLACES = ("Outlet", "Cable", "Inlet", "Body", "EV")  # in order of trust
_REGISTER, _POWER = "Energy.Active.Import.Register", "Power.Active.Import"
_PERIODIC, _ALIGNED = "Sample.Periodic", "Sample.Clock"
_DOUBTS = {_ALIGNED: 1, "Transaction.Begin": 2}  # some repeat the first value in each report
_UNITS = {
    "Energy": {"wh": 1, "kwh": 1000},
    "Power": {"w": 1, "kw": 1000},
    "Current": {"a": 1},
    "Voltage": {"v": 1, "kv": 1000},
    "SoC": {"percent": 1, "%": 1},
}
_PHASES = {"L1": "a", "L2": "b", "L3": "c", "": ""}
_LARGEST = 1e15
_USUAL_VOLTS, _LEAST_VOLTS = 230.0, 80.0
_OVER_RATING, _SLACK_WH, _SLACK_SECONDS = 1.25, 20.0, 2.0
_CLEARLY_ON_KW, _TOO_LITTLE = 1.0, 0.005
_IN_LINE, _IN_LINE_KW, _PERIODIC_LAPSES_SECONDS = 0.1, 0.1, 600
_Rank = tuple[int, int]  # by context and place; the lowest is trusted most


class Measurement(NamedTuple):
    """What a charger told of one moment; any figure may be missing."""

    time: float
    import_wh: float | None = None
    export_wh: float | None = None
    power_kw: float | None = None
    volts: float | None = None
    soc: float | None = None
    phase_v: Mapping[str, float] = {}
    phase_a: Mapping[str, float] = {}  # by the charger's own lines; "" is a total with no line
    context: str = ""  # of its import register, in OCPP's words


def measurement(time: float, sampled: Iterable[Mapping[str, Any]]) -> Measurement:
    """Take sampled values of OCPP 1.6 or 2. A total wins over its phases."""
    ranks: dict[str, _Rank] = {}
    found: dict[str, dict[str, float]] = {}  # by measurand, the phases of its most trusted rank
    register_context = ""
    for item in sampled:
        place, phase = item.get("location", "Outlet"), item.get("phase", "")
        measurand, context = item.get("measurand", _REGISTER), item.get("context", _PERIODIC)
        value = _in_base_unit(item, measurand)
        if value is None or place not in _PLACES or "-L" in phase:
            continue
        rank = _DOUBTS.get(context, 0), _PLACES.index(place)
        if measurand not in ranks or rank < ranks[measurand]:
            ranks[measurand], found[measurand] = rank, {}
        if rank == ranks[measurand]:
            found[measurand][phase[:2]] = value
            register_context = context if measurand == _REGISTER else register_context
    parts = {
        measurand: [phases[""]] if "" in phases else [v for n, v in phases.items() if n != "N"]
        for measurand, phases in found.items()
    }
    total = {measurand: sum(values) for measurand, values in parts.items() if values}.get
    power_w, soc, phase_v = total(_POWER), total("SoC"), _by_line(found.get("Voltage"))
    return Measurement(
        time,
        total(_REGISTER),
        total("Energy.Active.Export.Register"),
        None if power_w is None else (power_w - (total("Power.Active.Export") or 0)) / 1000,
        max(parts.get("Voltage", ()), default=None),
        soc / 100 if soc and 0 < soc <= 100 else None,
        phase_v,
        _amps(_by_line(found.get(_POWER)), phase_v) | _by_line(found.get("Current.Import")),
        register_context,
    )


def _by_line(phases: Mapping[str, float] | None) -> dict[str, float]:
    return {_PHASES[name]: v for name, v in phases.items() if name in _PHASES} if phases else {}


def _amps(watts: Mapping[str, float], volts: Mapping[str, float]) -> dict[str, float]:
    """Of each line whose power is told. A total's power does not say how many lines share it."""
    live = {line: v for line, v in volts.items() if v > _LEAST_VOLTS}
    return {
        line: w / live.get(line, live.get("", _USUAL_VOLTS)) for line, w in watts.items() if line
    }


class AlignedSieve:
    """Drops one connector's clock-aligned readings if they are out of line with its periodic ones.

    Some lag, are coarser, come from the station's main meter, or tell no power. A good one is
    dropped too if the power has just changed, which costs little: a periodic one follows.
    """

    def __init__(self) -> None:
        self._periodic = Measurement(-math.inf)

    def sift(self, measurements: Iterable[Measurement]) -> list[Measurement]:
        """In order of time. With no recent periodic reading, all pass."""
        kept = []
        for told in sorted(measurements, key=lambda m: (m.time, m.import_wh or 0)):
            if told.context == _PERIODIC and told.time > self._periodic.time:
                self._periodic = told._replace(power_kw=self._power_kw(told))
            if told.context != _ALIGNED or self._is_in_line(told):
                kept.append(told)
        return kept

    def _power_kw(self, told: Measurement) -> float:
        mean_kw = 3.6 * self._risen_wh(told) / (told.time - self._periodic.time)
        return mean_kw if told.power_kw is None else told.power_kw

    def _risen_wh(self, told: Measurement) -> float:
        return (told.import_wh or 0) - (self._periodic.import_wh or 0)

    def _is_in_line(self, told: Measurement) -> bool:
        seconds, kw = told.time - self._periodic.time, self._periodic.power_kw or 0.0
        if abs(seconds) > _PERIODIC_LAPSES_SECONDS:
            return True
        expected_wh = max(kw, 0) * seconds / 3.6
        told_kw = kw if told.power_kw is None else told.power_kw
        return math.isclose(
            self._risen_wh(told), expected_wh, rel_tol=_IN_LINE, abs_tol=1
        ) and math.isclose(told_kw, kw, rel_tol=_IN_LINE, abs_tol=_IN_LINE_KW)


def sample_of(
    told: Measurement, known: Sample | None, started: float, *, counts_export: bool
) -> Sample:
    """Its registers, shifted like those of a neighbour in the same visit."""
    assert told.import_wh is not None
    sample = (known or Sample(0, 0, 0))._replace(time=max(told.time, started))
    if counts_export and told.export_wh is not None:
        sample = sample._replace(export_wh=told.export_wh - sample.export_shift_wh)
    known_wh = round(sample.import_wh + sample.import_shift_wh, 6)
    is_rounded = (known_wh % 1 == 0) != (told.import_wh % 1 == 0)
    # Starts and stops are rounded to whole watt-hours, and that rounding is no energy.
    if known and is_rounded and abs(told.import_wh - known_wh) < 1:
        return sample._replace(import_shift_wh=told.import_wh - sample.import_wh)
    return sample._replace(import_wh=told.import_wh - sample.import_shift_wh)


def fault_between(
    before: Sample,
    after: Sample,
    rating_kw: float,
    power_kw: float | None,
    *,
    is_last: bool = False,
) -> str:
    """Why two readings cannot follow each other, if they cannot."""
    # A coarse register's last step has no later value to be spread over.
    spare_wh = _OVER_RATING * COARSE_WH * is_last
    seconds, taken_wh = after.time - before.time, after.import_wh - before.import_wh
    given_wh = after.export_wh - before.export_wh
    if min(taken_wh, given_wh) < -1:  # starts and stops are rounded to whole watt-hours
        return "the register went backwards, as when two registers or units are mixed"
    if taken_wh + given_wh > _most_wh(seconds, rating_kw) + spare_wh:
        return "it shows more energy than the charger can pass"
    is_on = power_kw and power_kw > _CLEARLY_ON_KW
    if power_kw and is_on and 0 < taken_wh < min(_TOO_LITTLE * power_kw * seconds / 3.6, 1000):
        return (
            "it shows a thousandth of its power's energy: "
            "the car has only just begun, or kWh are labelled Wh"
        )
    return ""


def rebased(good: Sample, doubted: Sample, sample: Sample, rating_kw: float) -> Sample:
    """If a sample confirms the jump before it, count on from there and leave the jump out.

    A small jump may be a coarse register's step, and a register in kWh comes right at the stop.
    """
    most_wh = _most_wh(doubted.time - good.time, rating_kw) + COARSE_WH
    as_kwh = 1000 * (doubted.import_wh + doubted.import_shift_wh) - doubted.import_shift_wh
    is_in_kwh = doubted.import_wh < good.import_wh and -1 <= as_kwh - good.import_wh < most_wh
    if is_in_kwh or sample.time <= doubted.time or fault_between(doubted, sample, rating_kw, None):
        return sample
    import_wh, export_wh = (
        after - before if now < before - 1 or after > before + most_wh else 0.0
        for before, after, now in zip(good[1:3], doubted[1:3], sample[1:3], strict=True)
    )
    return Sample(
        sample.time,
        sample.import_wh - import_wh,
        sample.export_wh - export_wh,
        sample.import_shift_wh + import_wh,
        sample.export_shift_wh + export_wh,
    )


def _most_wh(seconds: float, rating_kw: float) -> float:
    return _OVER_RATING * rating_kw * (seconds + _SLACK_SECONDS) / 3.6 + _SLACK_WH


def _in_base_unit(item: Mapping[str, Any], measurand: str) -> float | None:
    """None if it is no number, or if its unit does not suit its measurand."""
    measure, units = item.get("unit_of_measure", item), _UNITS.get(measurand.partition(".")[0], {})
    unit = measure.get("unit", "").strip().lower()
    if item.get("format") == "SignedData" or (unit and unit not in units):
        return None
    try:
        value: float = float(item["value"]) * 10.0 ** measure.get("multiplier", 0)
    except (ValueError, OverflowError):
        return None
    value *= units.get(unit, 1)
    return value if math.isfinite(value) and abs(value) < _LARGEST else None
