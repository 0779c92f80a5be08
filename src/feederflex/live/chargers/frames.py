"""OCPP-J frames: each is answered or refused, and none can hurt the service."""

import asyncio
import inspect
import json
import logging
import time
import uuid
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any, Protocol

from ocpp.charge_point import ChargePoint
from ocpp.exceptions import OCPPError, ProtocolError
from ocpp.messages import Call

from feederflex.live.chargers.mending import Mending, UnreadableError, folded, shape_of
from feederflex.live.chargers.payloads import payload_of
from feederflex.live.model.records import Station
from feederflex.live.shared.access import Bucket
from feederflex.live.shared.state import State
from feederflex.live.store.database import UnavailableError

REPLY_SECONDS, _GLANCE_SECONDS = 20.0, 0.01
_PER_SECOND, _BURST = 20, 2_000  # enough for a day's backlog
_CALL, _RESULT = 2, 3
_MOST_DEVIATIONS = 100
# These only inform. A charger that gets an error for one may send it again and again.
_ACKNOWLEDGEMENTS: dict[str, dict[str, str]] = {
    "NotifyEVChargingSchedule": {"status": "Accepted"},  # which approves of nothing
    **{
        action: {}
        for action in (
            *("LogStatusNotification", "SignedFirmwareStatusNotification", "BatterySwap"),
            *("PublishFirmwareStatusNotification", "ReservationStatusUpdate", "NotifyReport"),
            *("NotifyChargingLimit", "ClearedChargingLimit", "ReportChargingProfiles"),
            *("NotifyCustomerInformation", "NotifyDisplayMessages", "NotifyMonitoringReport"),
            *("NotifyDERAlarm", "NotifyDERStartStop", "ReportDERControl", "NotifySettlement"),
            *("NotifyPriorityCharging", "ClosePeriodicEventStream"),
        )
    },
}
_DECODER = json.JSONDecoder(parse_constant=lambda _: None)  # a failed sensor's NaN
_ENCODER = json.JSONEncoder(separators=(",", ":"))
_log = logging.getLogger("feederflex.live")


class Socket(Protocol):
    """A WebSocket. Using one that has closed raises `ConnectionError`."""

    async def recv(self) -> str: ...

    async def send(self, text: str) -> None: ...

    async def close(self) -> None: ...


class Frames(ChargePoint):
    """Between a socket and the handlers: strict in what it sends, forgiving in what it takes.

    It routes by itself, since the library checks either both directions or neither.
    """

    def __init__(self, state: State, station: Station, socket: Socket) -> None:
        super().__init__(station.name, socket)
        self.socket, self.reply_seconds = socket, REPLY_SECONDS
        self.state, self._bucket = state, Bucket(_PER_SECOND, _BURST)
        self.station = station
        self._awaited: dict[str, asyncio.Future[list[Any]]] = {}
        self._deaf_since = self._deaf_seconds = 0.0
        informing = [action for action in _ACKNOWLEDGEMENTS if hasattr(self._call_result, action)]
        self._actions = {folded(action): action for action in (*informing, *self.route_map)}

    def heard(self, action: str, fields: dict[str, Any]) -> None:
        """Called with each of the charger's calls, once it is mended and before it is handled."""

    async def answered(self) -> None:
        """Called after the reply to each of the charger's calls."""

    async def ask(self, request: Any) -> Any:
        """The reply; or None if it is an error or makes no sense, or if the request is invalid."""
        action = type(request).__name__
        try:
            payload = payload_of(request, self._ocpp_version, _CALL, action)
        except ValueError:
            return None
        kind, _, payload, *_ = await self._exchange(Call(uuid.uuid4().hex, action, payload))
        with suppress(OCPPError, TypeError):
            if kind == _RESULT:
                fields = self._mended(_RESULT, action, payload, self._mending())
                return getattr(self._call_result, action)(**fields)
        return None

    async def receive(self, text: str) -> None:
        self.state.monitor.messages.inc()
        frame = _parsed(text)
        is_whole = len(frame) >= 3 and isinstance(frame[1], str)
        if is_whole and frame[0] in (3, 4) and frame[1] in self._awaited:
            self._awaited.pop(frame[1]).set_result(frame)
        elif not self._bucket.allows(self.state.clock.now()):
            await self._refuse(
                frame, "rate", "GenericError", f"Over {_PER_SECOND} messages a second."
            )
        elif is_whole and frame[0] in (3, 4, 5, 6):
            pass  # a late reply, or one of OCPP 2.1's messages that take no answer
        elif is_whole and frame[0] == _CALL and isinstance(frame[2], str) and len(frame) <= 4:
            if action := self._actions.get(folded(frame[2])):
                payload = frame[3] if len(frame) == 4 else None
                await self._answer(Call(frame[1], action, payload), frame[2])
                await self.answered()
            else:
                is_known = is_dataclass(getattr(self._call, frame[2], None))
                code = "NotSupported" if is_known else "NotImplemented"
                await self._refuse(frame, "action", code, "This action is not handled.")
        else:
            code = "ProtocolError" if self._ocpp_version == "1.6" else "RpcFrameworkError"
            await self._refuse(frame, "frame", code, "This is no OCPP-J frame.")

    def give_up_replies(self) -> None:
        """None can come on a connection that has closed."""
        while self._awaited:
            self._awaited.popitem()[1].cancel()

    async def _exchange(self, call: Call) -> list[Any]:
        async with self._call_lock:  # OCPP allows one open call
            reply = self._awaited[call.unique_id] = asyncio.get_running_loop().create_future()
            try:
                await self.socket.send(call.to_json())
                end = self._listened_seconds() + self.reply_seconds
                while not reply.done():
                    if (left := end - self._listened_seconds()) <= 0:
                        raise TimeoutError
                    await asyncio.wait([reply], timeout=max(left, _GLANCE_SECONDS))
                if reply.cancelled():
                    raise ConnectionError
                return reply.result()
            finally:
                self._awaited.pop(call.unique_id, None)

    def _listened_seconds(self) -> float:
        """It stands still while a call of the charger's is handled, since no reply is read then."""
        return (self._deaf_since or time.monotonic()) - self._deaf_seconds

    async def _answer(self, call: Call, spelling: str) -> None:
        self._deaf_since = time.monotonic()
        try:
            result = await self._handled(call, spelling)
            payload = payload_of(result, self._ocpp_version, _RESULT, call.action)
            reply = _ENCODER.encode([_RESULT, call.unique_id, payload])
        except Exception as error:
            if not isinstance(error, OCPPError | UnavailableError):
                _log.error("a charger's message was not handled", exc_info=error)
            refusal = call.create_call_error(error)
            refusal.error_details = {}  # the library's quote the whole message
            reply = refusal.to_json()
        self._deaf_seconds += time.monotonic() - self._deaf_since
        self._deaf_since = 0.0
        await self.socket.send(reply)

    async def _handled(self, call: Call, spelling: str) -> Any:
        if call.action not in self.route_map:
            return _ACKNOWLEDGEMENTS[call.action]
        mending = self._mending()
        if spelling != call.action:
            mending.note(call.action, "has a misspelt name")
        arguments = self._mended(_CALL, call.action, call.payload, mending)
        self.heard(call.action, arguments)
        result = self.route_map[call.action]["_on_action"](**arguments)
        return await result if inspect.isawaitable(result) else result

    def _mending(self) -> Mending:
        return Mending(self.state.clock.now())

    def _mended(self, kind: int, action: str, payload: Any, mending: Mending) -> Any:
        if payload in (None, [], ""):
            mending.note(action, "has no payload")
        try:
            return mending.read(shape_of(self._ocpp_version, kind, action), payload or {})
        except UnreadableError as error:
            mending.note(action, "had to be refused")
            self.state.monitor.refusals.labels("payload").inc()
            raise ProtocolError(f"{error} is missing, or cannot be understood.") from None
        finally:
            self._note(mending.deviations, "the reply to " if kind == _RESULT else "")

    def _note(self, deviations: dict[str, str], prefix: str) -> None:
        noted, site = self.station.deviations, self.station.site
        for kind, text in deviations.items():
            if prefix + kind not in noted and len(noted) < _MOST_DEVIATIONS:
                noted[prefix + kind] = text = prefix + text
                self.state.monitor.note("charger bends the standard", f"{self.id}: {text}", site)

    async def _refuse(self, frame: list[Any], reason: str, code: str, text: str) -> None:
        self.state.monitor.refusals.labels(reason).inc()
        unique_id = frame[1] if len(frame) > 1 and isinstance(frame[1], str) else "-1"
        await self.socket.send(json.dumps([4, unique_id[:36], code, text, {}]))


def _parsed(text: str) -> list[Any]:
    try:
        frame = _DECODER.decode(text)
    except (ValueError, RecursionError):
        return []
    return frame if isinstance(frame, list) else []
