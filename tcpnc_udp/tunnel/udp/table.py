"""The flows that one end of a tunnel remembers."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

MAX_FLOWS = 1024  # of one connection; a new one then takes the place of the one that has been idle longest
IDLE = 180.0  # seconds; RFC 4787 asks a NAT for two minutes at least

Flow = TypeVar("Flow")


class FlowTable(Generic[Flow]):
    def __init__(self, on_forgotten: Callable[[Flow], object]) -> None:
        self._flows: OrderedDict[int, tuple[Flow, float]] = OrderedDict()  # and when each was used; idlest first
        self._on_forgotten = on_forgotten

    def use(self, number: int, now: float) -> Flow | None:
        if (entry := self._flows.get(number)) is None:
            return None
        self._flows[number] = entry[0], now
        self._flows.move_to_end(number)
        return entry[0]

    def add(self, number: int, flow: Flow, now: float) -> None:
        self._flows[number] = flow, now
        if len(self._flows) > MAX_FLOWS:
            self._forget_idlest()

    def expire(self, now: float) -> None:
        while self._flows and next(iter(self._flows.values()))[1] <= now - IDLE:
            self._forget_idlest()

    def clear(self) -> None:
        while self._flows:
            self._forget_idlest()

    def _forget_idlest(self) -> None:
        _, (flow, _) = self._flows.popitem(last=False)
        self._on_forgotten(flow)
