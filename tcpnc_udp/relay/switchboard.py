"""Who listens under each name, and the calls that wait for them.

A waiting call rings the listener here, and also waits at the next relay while there is none. The first answer wins.
"""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from tcpnc_udp.aio.relayed.gauged import GaugedWriter
from tcpnc_udp.aio.relayed.leg import Leg, Refused
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.relay import (
    MAX_RELAYS,
    RELAY_ID_BYTES,
    TICKET_BYTES,
    Call,
    Delay,
    Kind,
    Message,
    Refusal,
    proven_name,
)

RETRY = 0.5  # seconds between tries of the next relay

logger = logging.getLogger("tcpnc_udp.relay")


@dataclass(eq=False)
class _Listener:
    leg: Leg
    answering: set[Leg] = field(default_factory=set)  # the legs of its calls


@dataclass(eq=False)
class _WaitingCall:
    call: Call
    leg: Leg
    ticket: bytes = field(default_factory=lambda: os.urandom(TICKET_BYTES))
    partner: asyncio.Future[Leg] = field(default_factory=asyncio.Future)

    def tell(self, delay: int) -> None:
        self.leg.send(Message.with_code(Kind.WAITING, delay))

    def fail(self, error: Exception) -> None:
        if not self.partner.done():
            self.partner.set_exception(error)


class Switchboard:
    def __init__(self, dial_next: Callable[[], Awaitable[Leg]] | None) -> None:
        self._dial_next = dial_next
        self._id = os.urandom(RELAY_ID_BYTES)
        self._listeners: dict[bytes, _Listener] = {}
        self._by_name: dict[bytes, set[_WaitingCall]] = {}
        self._by_ticket: dict[bytes, _WaitingCall] = {}
        self._warn = RareWarning(logger)

    async def serve(self, leg: Leg, request: Message) -> None:
        """Raises Refused with the answer to give, or another OSError if the leg is of no more use."""
        match request.kind:
            case Kind.LISTEN:
                await self._hold_name(leg, request.body)
            case Kind.CALL:
                await self._put_through(leg, Call.decode(request.body))
            case Kind.ANSWER:
                self._take_answer(leg, request.body)
            case _:
                raise ProtocolError(f"it began with a message of the unknown kind {request.kind}")

    async def _hold_name(self, leg: Leg, claim: bytes) -> None:
        if (name := proven_name(claim, leg.token)) is None:
            raise Refused(Refusal.BAD_PROOF)
        await self._vacate(name)
        listener = self._listeners[name] = _Listener(leg)
        try:
            logger.info("%s listens as %s", leg, _short(name))
            leg.send(Message(Kind.LISTENING))
            for waiting in self._by_name.get(name, ()):
                self._ring(waiting)
            leg.carry(lambda items: None)  # it has nothing more to say, until a later release
            await leg.lost.wait()
        finally:
            if self._listeners.get(name) is listener:
                del self._listeners[name]
                for waiting in self._by_name.get(name, ()):
                    self._ring(waiting)

    async def _vacate(self, name: bytes) -> None:
        """A listener that was killed has said no goodbye, so only its silence tells it from one that lives."""
        while holder := self._listeners.get(name):
            if await holder.leg.transport.answers():
                raise Refused(Refusal.NAME_IN_USE)
            if self._listeners.get(name) is holder:
                del self._listeners[name]
                for leg in (holder.leg, *holder.answering):  # its callers then call again, and meet the new one
                    leg.transport.abort()

    async def _put_through(self, leg: Leg, call: Call) -> None:
        if self._id in call.passed or len(call.passed) >= MAX_RELAYS:
            self._warn("refused a call that came back to this relay, or through too many: check each one's --next")
            raise Refused(Refusal.LOOP)
        logger.info("%s calls %s", leg, _short(call.name))
        waiting = _WaitingCall(call, leg)
        self._by_ticket[waiting.ticket] = waiting
        self._by_name.setdefault(call.name, set()).add(waiting)
        leg.when_lost.append(lambda: waiting.fail(ConnectionResetError()))
        onward = asyncio.create_task(self._pass_on(waiting))
        try:
            if leg.lost.is_set():
                return
            self._ring(waiting)
            partner = await waiting.partner
        finally:
            onward.cancel()
            del self._by_ticket[waiting.ticket]
            self._by_name[call.name].remove(waiting)
            if not self._by_name[call.name]:
                del self._by_name[call.name]
        logger.info("%s is joined to %s", leg, partner)
        leg.send(Message(Kind.JOINED))
        _pour(leg, partner)
        _pour(partner, leg)

    def _ring(self, waiting: _WaitingCall) -> None:
        if listener := self._listeners.get(waiting.call.name):
            listener.leg.send(Message(Kind.RING, waiting.ticket))
        waiting.tell(Delay.RINGING if listener else Delay.NO_LISTENER)

    def _take_answer(self, leg: Leg, ticket: bytes) -> None:
        waiting = self._by_ticket.get(ticket)
        if waiting is None or waiting.partner.done() or leg.lost.is_set():
            raise Refused(Refusal.CALLER_GONE)
        if listener := self._listeners.get(waiting.call.name):
            listener.answering.add(leg)
            leg.when_lost.append(lambda: listener.answering.discard(leg))
        leg.send(Message(Kind.JOINED))
        waiting.partner.set_result(leg)

    async def _pass_on(self, waiting: _WaitingCall) -> None:
        while self._dial_next and not waiting.partner.done():
            try:
                if waiting.call.name not in self._listeners:
                    await self._wait_at_next(await self._dial_next(), waiting)
            except Refused as refusal:
                waiting.fail(refusal)
            except OSError as error:
                self._warn("cannot pass a call on to the next relay: %s", error)
                waiting.tell(Delay.NEXT_RELAY_DOWN)
            await asyncio.sleep(RETRY)

    async def _wait_at_next(self, onward: Leg, waiting: _WaitingCall) -> None:
        try:
            onward.send(Call(waiting.call.name, (*waiting.call.passed, self._id)).message())
            while (message := await onward.receive()).kind != Kind.JOINED:
                if message.kind == Kind.WAITING:
                    waiting.tell(message.code)
            if not waiting.partner.done():
                waiting.partner.set_result(onward)
                return
        except BaseException:
            onward.transport.abort()
            raise
        onward.transport.abort()


def _pour(source: Leg, sink: Leg) -> None:
    """From now on, what comes on one leg goes unread to the other."""
    sink.source = source
    source.carry(GaugedWriter(sink, lambda excess: source.send(Message.backlog(excess))).write)
    if source.lost.is_set():
        sink.transport.close()
    else:
        source.when_lost.append(sink.transport.close)


def _short(name: bytes) -> str:
    """Enough to match a caller with its listener in the log, and too little to call with."""
    return name[:4].hex()
