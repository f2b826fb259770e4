"""Send datagrams to an echo server over a link that loses a fifth of its packets, and count the answers."""

import asyncio
from typing import Any, cast

import tcpnc_udp

COUNT = 100


class Echo(asyncio.DatagramProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self.transport.sendto(data, addr)


class Counter(asyncio.DatagramProtocol):
    answers = 0

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self.answers += 1


async def main() -> None:
    link = tcpnc_udp.parse_emulation("loss=20%,delay=10ms")
    config = tcpnc_udp.Config(latency=0.2, emulate=link)
    server, _ = await tcpnc_udp.create_datagram_endpoint(Echo, local_addr=("127.0.0.1", 0), config=config)
    address = server.get_extra_info("sockname")
    client, counter = await tcpnc_udp.create_datagram_endpoint(Counter, remote_addr=address, config=config)
    for number in range(COUNT):
        client.sendto(b"datagram %d" % number)
        await asyncio.sleep(0.005)
    await asyncio.sleep(0.5)  # by now each answer has come, or been given up
    repaired = client.get_extra_info("statistics").datagrams.repaired
    print(f"{counter.answers} of {COUNT} came back, {repaired} of them after a repair")
    client.close()
    server.close()


if __name__ == "__main__":
    asyncio.run(main())
