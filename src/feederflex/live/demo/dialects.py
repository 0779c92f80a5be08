"""What a simulated charger says and answers alike in every version of OCPP."""

import asyncio
import json
import logging
import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, ClassVar

import ocpp.messages
from ocpp.charge_point import ChargePoint
from ocpp.messages import MessageType

from feederflex.live.demo.connector import Connector, Meter
from feederflex.live.demo.profiles import Limit, Profile, Purpose
from feederflex.live.demo.quirks import GARBLING, Quirk, garbled
from feederflex.live.demo.wallbox import Event, Wallbox
from feederflex.live.model.clock import ServiceClock, stamp

# Its default hands every message to a thread, which costs more than the check.
ocpp.messages.ASYNC_VALIDATION = False

MODEL, VENDOR, FIRMWARE, SERIAL = "simulated", "feederflex", "1.0", "0001"
TOP_STACK_LEVEL = 8
_REGISTER = "Energy.Active.Import.Register"
_PURPOSES = {
    "ChargePointMaxProfile": Purpose.STATION,
    "ChargingStationMaxProfile": Purpose.STATION,
    "TxDefaultProfile": Purpose.DEFAULT,
    "TxProfile": Purpose.TRANSACTION,
}
_quiet = logging.Logger("ocpp", logging.CRITICAL)


class Dialect(ChargePoint):
    """One connection. It takes profiles in its own unit, but none that recur."""

    protocol, unit = "", "W"
    measurands: ClassVar = [_REGISTER, "Power.Active.Import", "Current.Import", "Voltage"]

    def __init__(self, name: str, wallbox: Wallbox, clock: ServiceClock, connection: Any) -> None:
        super().__init__(name, connection, logger=_quiet)
        self.wallbox, self._clock, self._answering = wallbox, clock, asyncio.Lock()

    async def report(self, event: Event) -> None:
        raise NotImplementedError

    async def wait_until_answered(self) -> None:
        """What a command sets off comes after the reply to it."""
        async with self._answering:
            pass

    async def tell(self, request: Any) -> Any:
        return await self.call(request, suppress=False, skip_schema_validation=True)

    async def route_message(self, raw_msg: str) -> None:
        async with self._answering:
            await super().route_message(raw_msg)

    async def _handle_call(self, msg: Any) -> None:
        self.wallbox.run_until(self._clock.now())  # a command cannot change the past
        await super()._handle_call(msg)

    async def _send(self, message: str) -> None:
        if self.wallbox.quirks & GARBLING and (frame := json.loads(message))[0] == MessageType.Call:
            message = json.dumps([*frame[:3], garbled(frame[3], self.wallbox.quirks)])
        await super()._send(message)

    def _sampled_value(self, value: float, unit: str) -> dict[str, Any]:
        raise NotImplementedError

    def _meter_value(self, meter: Meter, context: str) -> list[dict[str, Any]]:
        wanted = self.wallbox.measurands or self.measurands
        values = [
            {"measurand": measurand, "phase": phase, "context": context}
            | self._sampled_value(round(value, 2), unit)
            for measurand, phase, value, unit in self._readings(meter)
            if measurand in wanted
        ]
        return [{"timestamp": stamp(meter.time), "sampled_value": values}]

    def _readings(self, meter: Meter) -> Iterator[tuple[str, str | None, float, str]]:
        if Quirk.REGISTERS_BY_PHASE in self.wallbox.quirks:
            yield from ((_REGISTER, f"L{n}", wh, "Wh") for n, wh in enumerate(meter.line_wh, 1))
        else:
            yield _REGISTER, None, meter.import_wh, "Wh"
        yield "Energy.Active.Export.Register", None, meter.export_wh, "Wh"
        yield "Power.Active.Import", None, 1000 * max(meter.kw, 0), "W"
        yield "Power.Active.Export", None, 1000 * max(-meter.kw, 0), "W"
        for line, amps in enumerate(meter.amps, 1):
            yield "Current.Import", f"L{line}", max(amps, 0), "A"
        for line, volts in enumerate(self.wallbox.measured_v, 1):
            yield "Voltage", f"L{line}-N", volts, "V"
        if meter.soc is not None:
            yield "SoC", None, 100 * meter.soc, "Percent"

    def _set_interval(self, text: str) -> bool:
        if is_valid := text.isdecimal() and int(text) > 0:
            self.wallbox.sample_seconds = int(text)
        return is_valid

    def _set_aligned_interval(self, text: str) -> bool:
        if is_valid := text.isdecimal() and int(text) > 0:
            self.wallbox.aligned_seconds = int(text)
        return is_valid

    def _set_measurands(self, text: str) -> bool:
        wanted = [name.strip() for name in text.split(",")]
        if is_valid := set(wanted) <= set(self.measurands):
            self.wallbox.measurands = wanted
        return is_valid

    def _profile(
        self, number: int, connector: int, fields: dict[str, Any], schedule: dict[str, Any]
    ) -> Profile | None:
        """None if it is of a sort that this charger cannot follow."""
        kind, periods = fields["charging_profile_kind"], schedule["charging_schedule_period"]
        purpose = _PURPOSES.get(fields["charging_profile_purpose"])
        offsets = [period["start_period"] for period in periods]
        is_sound = offsets[:1] == [0] and offsets == sorted(set(offsets))
        is_known = kind in ("Absolute", "Relative") and schedule["charging_rate_unit"] == self.unit
        if not (purpose and is_sound and is_known and fields["stack_level"] <= TOP_STACK_LEVEL):
            return None
        return Profile(
            number,
            connector,
            purpose,
            fields["stack_level"],
            _seconds(schedule.get("start_schedule")) if kind == "Absolute" else None,
            offsets,
            [self._limit(period) for period in periods],
            schedule.get("duration", math.inf),
            _seconds(fields.get("valid_from")) or -math.inf,
            _seconds(fields.get("valid_to")) or math.inf,
        )

    def _limit(self, period: dict[str, Any]) -> Limit:
        wallbox, volts = self.wallbox, self.wallbox.volts
        if Quirk.WATTS_AT_MEASURED_VOLTS in wallbox.quirks:
            volts = max(wallbox.measured_v, default=volts)
        lines = min(period.get("number_phases", 3), len(wallbox.rotation))
        size = float(period["setpoint"] if "setpoint" in period else max(period["limit"], 0))
        return Limit(size if self.unit == "A" else size / volts / lines, lines)

    def _hold(self, connector: int, fields: dict[str, Any]) -> Any:
        profile, meant = self._read_profile(connector, fields), fields.get("transaction_id")
        is_meant = meant is None or ((own := self._find(meant)) and own.number == connector)
        is_held = profile and is_meant and self.wallbox.hold(profile)
        return self._call_result.SetChargingProfile(verdict(is_held))

    def _clear(
        self, number: int | None, connector: int | None, purpose: str | None, level: int | None
    ) -> Any:
        def matches(profile: Profile) -> bool:
            if number is not None:
                return profile.id == number
            return (
                connector in (None, profile.connector)
                and level in (None, profile.stack_level)
                and (purpose is None or _PURPOSES.get(purpose) is profile.purpose)
            )

        had_any = self.wallbox.clear(matches)
        return self._call_result.ClearChargingProfile("Accepted" if had_any else "Unknown")

    def _find(self, transaction_id: int | str) -> Connector | None:
        own = (c for c in self.wallbox.busy if c.transaction and c.transaction.id == transaction_id)
        return next(own, None)

    def _start(
        self,
        number: int | None,
        card: str,
        remote_id: int | None,
        profile_fields: dict[str, Any] | None,
    ) -> str:
        """With no number, a connector with a waiting car comes first."""
        connectors = self.wallbox.connectors.values()
        free = [c for c in connectors if not c.transaction and number in (None, c.number)]
        if not free:
            return "Rejected"
        connector = min(free, key=lambda connector: connector.stay is None)
        profile = self._read_profile(connector.number, profile_fields) if profile_fields else None
        if profile_fields and not (profile and profile.purpose is Purpose.TRANSACTION):
            return "Rejected"
        self.wallbox.start(connector, card, remote_id, profile)
        return "Accepted"

    def _read_profile(self, connector: int, fields: dict[str, Any]) -> Profile | None:
        raise NotImplementedError

    def _stop(self, transaction_id: int | str) -> str:
        if connector := self._find(transaction_id):
            self.wallbox.stop(connector, "Remote")
        return verdict(connector)

    def _heed(self, event: Event, card_status: str) -> None:
        """A transaction whose card the service refuses is stopped."""
        connector = self.wallbox.connectors[event.connector]
        if card_status != "Accepted":
            self.wallbox.run_until(self._clock.now())
            if connector.transaction is event.transaction:
                self.wallbox.stop(connector, "DeAuthorized")

    def _trigger(self, message: str, number: int | None) -> Any:
        if message != "MeterValues":
            return self._call_result.TriggerMessage("NotImplemented")
        asked = [c for c in self.wallbox.connectors.values() if number in (None, 0, c.number)]
        for connector in asked:
            self.wallbox.sample(connector, "Trigger")
        return self._call_result.TriggerMessage(verdict(asked))


def verdict(is_accepted: object) -> str:
    return "Accepted" if is_accepted else "Rejected"


def _seconds(text: str | None) -> float | None:
    return datetime.fromisoformat(text).timestamp() if text else None
