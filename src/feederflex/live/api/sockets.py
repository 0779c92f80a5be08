"""Where chargers connect."""

import asyncio
import base64
from collections.abc import Callable, Mapping
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from feederflex.live.api.gate import TOO_FAST, UNAVAILABLE, TheState, problem
from feederflex.live.chargers.link import Link
from feederflex.live.chargers.v2 import Link21, Link201
from feederflex.live.chargers.v16 import Link16
from feederflex.live.shared.access import Principal
from feederflex.live.shared.state import State
from feederflex.live.store.database import UnavailableError

MOST_FRAME_BYTES = 2**16
_LINKS = {link.protocol: link for link in (Link21, Link201, Link16)}  # the best first

router = APIRouter()


@router.websocket("/ocpp/{name}")
async def charger(socket: WebSocket, name: str, state: TheState) -> None:
    await admit(socket, name, state, _LINKS)


async def admit(
    socket: WebSocket, name: str, state: State, links: Mapping[str, Callable[..., Link]]
) -> None:
    """Refuse a charger, or serve it with the first of the links whose protocol it offers."""
    who = Principal("charger", name)
    if not state.database.is_up:
        with suppress(UnavailableError):
            await state.database.check()
    is_known = state.keyring.holder(password_of(socket, name)) == who
    protocol = next((p for p in links if p in socket.scope["subprotocols"]), None)
    if not socket.app.state.rates.allows(who if is_known else None, socket.scope):
        await socket.send_denial_response(problem(429, TOO_FAST))
    elif not is_known or name not in state.register.stations:
        state.monitor.refusals.labels("credentials").inc()
        text = "Send the charger's name and password by Basic authentication."
        await socket.send_denial_response(problem(401, text, {"WWW-Authenticate": "Basic"}))
    elif not protocol:
        await socket.send_denial_response(problem(400, f"Offer one of {', '.join(links)}."))
    elif not state.database.is_up:
        await socket.send_denial_response(problem(503, UNAVAILABLE))
    else:
        station = state.register.stations[name]
        await socket.accept(protocol)
        # In this task, each message would wake all the layers of the web framework.
        await asyncio.create_task(links[protocol](state, station, _Text(socket)).serve())


def password_of(socket: WebSocket, name: str) -> str:
    scheme, _, encoded = socket.headers.get("authorization", "").partition(" ")
    try:
        user, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return ""
    return password if (scheme.lower(), user) == ("basic", name) else ""


class _Text:
    """Starlette's WebSocket, as a link expects one."""

    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket

    async def recv(self) -> str:
        with suppress(RuntimeError):
            if (message := await self._socket.receive())["type"] == "websocket.receive":
                return message.get("text") or ""
        raise ConnectionError

    async def send(self, text: str) -> None:
        try:
            await self._socket.send_text(text)
        except (RuntimeError, WebSocketDisconnect):
            raise ConnectionError from None

    async def close(self) -> None:
        with suppress(RuntimeError, WebSocketDisconnect):
            await self._socket.close()
