"""A Pair whose client has several interfaces, and opens a path wherever one is wanted, as the asyncio layer does."""

import itertools
import math
from collections import deque
from dataclasses import replace

from tcpnc_udp.emulation.link import Link
from tcpnc_udp.protocol.dialer import LONGEST_RTT, Joiner
from tcpnc_udp.protocol.route import Route, Via
from tests.protocol.pair import CLEAN, HOME, SERVER, Client, Pair

REDIAL = 2.5


class RejoiningClient(Client):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.vias = {0: Via(0, "home")}
        self.joiners = {}  # by slot: those that still listen, oldest first, with when each began
        self._ports = itertools.count(6000)

    def turn(self):
        super().turn()
        if not (self.connection and self.alive):
            return
        now = self.pair.now
        for slot, via in self.vias.items():
            if not self.connection.wants_path(slot):
                self.joiners.pop(slot, None)
                continue
            joiners = self.joiners.setdefault(slot, deque(maxlen=math.ceil(LONGEST_RTT / REDIAL) + 1))
            if not joiners or now >= joiners[-1][1] + REDIAL:
                route = Route(self.pair.server_address, Route((via.name, next(self._ports))))
                joiners.append((Joiner(self.connection, via, route, now), now))
            joiner = joiners[-1][0]
            self.pair.send(self, joiner.poll_transmit(now))
            self.wake_at = min(self.wake_at, joiner.deadline())

    def _take(self, datagrams, address):
        for datagram, (joiner, _) in itertools.product(datagrams, itertools.chain(*self.joiners.values())):
            joiner.receive(datagram, self.pair.now)
        super()._take(datagrams, address)


class Bonded(Pair):
    """The first interface is "home", and has the ends' own links."""

    client_kind = RejoiningClient
    server_address = SERVER.peer

    def __init__(self, *configs, **options):
        super().__init__(*configs, **options)
        self.links = {HOME.peer[0]: {end: end.link for end in self.ends}}

    def plug(self, name, link=CLEAN, *, backup=False, max_rate=None):
        self.links.setdefault(name, {end: Link(replace(link, seed=self.random.getrandbits(32))) for end in self.ends})
        if not any(via.name == name for via in self.client.vias.values()):
            slot = next(slot for slot in itertools.count() if slot not in self.client.vias)
            self.client.vias[slot] = Via(slot, name, backup, max_rate)
        self.client.wake()

    def unplug(self, name):
        for slot, via in list(self.client.vias.items()):
            if via.name == name:
                del self.client.vias[slot]
                self.client.joiners.pop(slot, None)
                self.client.connection.drop_path(slot)
        self.client.wake()

    def set_way(self, name, link):
        for each in self.links[name].values():
            each.emulation = link

    def sent_on(self, name, sender):
        return [packet for packet in self.log if packet.address.peer[0] == name and packet.sender is sender]

    def link_of(self, packet):
        return self.links.get(packet.address.peer[0], self.links["home"])[packet.sender]

    def reaches_client(self, address):
        return address == self.address or any(via.name == address.peer[0] for via in self.client.vias.values())
