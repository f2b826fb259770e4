"""Which of a connection's slots each link dials for.

A named link has its own. Those that `auto` finds may outnumber the rest, so they share: the first to join has the slot.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from tcpnc_udp.protocol.route import MAX_PATHS


class Slots:
    def __init__(self, named: Sequence[str]) -> None:
        self._named = {name: slot for slot, name in enumerate(named)}
        self._found: dict[str, int] = {}

    def keep_only(self, names: Collection[str]) -> None:
        self._found = {name: slot for name, slot in self._found.items() if name in names}

    def slot(self, name: str, working: Mapping[int, str]) -> int | None:
        """`working` names the link of each slot whose path works. None if other links hold them all."""
        if name in self._named:
            return self._named[name]
        if name not in self._found or working.get(self._found[name], name) != name:
            claims = Counter(self._found.values())
            free = [slot for slot in range(len(self._named), MAX_PATHS) if working.get(slot, name) == name]
            if not free:
                return None
            self._found[name] = min(free, key=lambda slot: (slot not in working, claims[slot]))
        return self._found[name]
