"""Commands that meet the wrong peer: one that names itself, or one that does not, as a program or an old release."""

import asyncio
import json

import pytest

import tcpnc_udp


def test_another_service_is_refused_by_name_and_does_not_use_up_recv(tcpnc):
    receiver = tcpnc("recv", "127.0.0.1:0")
    tcpnc("perf", f"127.0.0.1:{receiver.port}").fails("is `tcpnc recv`, not `tcpnc perf -l`")
    tcpnc("send", f"127.0.0.1:{receiver.port}").succeeds(b"still there")
    assert receiver.succeeds() == b"still there"


async def test_perf_answers_another_version_and_outlives_a_stranger(tcpnc):
    port = tcpnc("perf", "-l", "127.0.0.1", 0).port

    async def ask(line):
        reader, writer = await tcpnc_udp.open_connection("127.0.0.1", port)
        try:
            writer.write(line)
            return await reader.read()
        finally:
            writer.close()

    with pytest.raises(ConnectionResetError):
        await ask(b"hello\n")
    assert json.loads(await ask(b'{"tcpnc-perf": 2}\n')) == {"tcpnc-perf": 1, "error": "only version 1 is spoken here"}


async def test_perf_says_when_a_nameless_far_end_is_something_else(tcpnc):
    writers = []

    def greet(_, writer):
        writers.append(writer)
        writer.write(b"SSH-2.0\n")

    async with await tcpnc_udp.start_server(greet, "127.0.0.1", 0) as server:
        await asyncio.to_thread(tcpnc("perf", *server.sockets[0].getsockname()).fails, "is not a tcpnc perf")
        server.abort_clients()
