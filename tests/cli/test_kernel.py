"""What the kernel does to a transfer when a link changes. Each test has a network namespace of its own."""

import json
import shutil
import subprocess

import pytest

UNSHARE = ["unshare", "--user", "--map-root-user", "--net"]
HEAD = 500_000

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["unshare", "nsenter", "ip"]))
    or subprocess.run([*UNSHARE, "ip", "link", "set", "lo", "up"], capture_output=True).returncode != 0,
    reason="needs iproute2 and user namespaces",
)


class Namespace:
    def __init__(self, holder):
        self._enter = f"nsenter --target {holder.pid} --user --net --preserve-credentials"
        self.shell = f'exec {self._enter} "$@"'

    def ip(self, command):
        subprocess.run(f"{self._enter} ip {command}".split(), check=True)

    def sends_without_a_route(self):
        table = subprocess.check_output(f"{self._enter} cat /proc/net/snmp".split(), text=True).splitlines()
        return int(table[1].split()[table[0].split().index("OutNoRoutes")])


@pytest.fixture
def namespace():
    holding = [*UNSHARE, "sh", "-c", "ip link set lo up && echo ready && exec cat"]
    with subprocess.Popen(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"ready\n"
        yield Namespace(holder)


@pytest.fixture
def transfer(tcpnc, namespace, tmp_path, data, until):
    """Sends `data`, calls `event(sender)` once part has arrived, and gives the sender's figures."""

    def run(event, host="127.0.0.1"):
        with (tmp_path / "copy").open("wb") as copy:
            receiver = tcpnc("recv", "-4", 0, stdout=copy, shell=namespace.shell)
        sender = tcpnc("send", "--stats=stats", host, receiver.port, shell=namespace.shell)
        with open(sender.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(data[:HEAD])
        until(lambda: (tmp_path / "copy").stat().st_size == HEAD)
        already_sent = event(sender) or 0
        sender.succeeds(data[HEAD + already_sent :])
        receiver.succeeds()
        assert (tmp_path / "copy").read_bytes() == data
        return json.loads((tmp_path / "stats").read_text())["connections"][0]

    return run


@pytest.mark.slow
def test_the_device_has_a_small_mtu_from_the_start(namespace, transfer):
    namespace.ip("link set lo mtu 576")
    assert transfer(lambda _: None)["datagram_size"] <= 576 - 28


def test_the_devices_mtu_falls_in_mid_transfer(namespace, transfer):
    assert transfer(lambda _: namespace.ip("link set lo mtu 1000"))["datagram_size"] <= 1000 - 28


@pytest.mark.slow
def test_the_route_is_gone_for_a_while(namespace, transfer, data, until):
    def outage(sender):
        namespace.ip("address delete 10.0.0.1/32 dev lo")
        written = sender.stdin.write(data[HEAD : HEAD + 1000])
        until(lambda: namespace.sends_without_a_route() >= 3)
        namespace.ip("address add 10.0.0.1/32 dev lo")
        return written

    namespace.ip("address add 10.0.0.1/32 dev lo")
    assert transfer(outage, "10.0.0.1")["timeouts"] > 0


def test_the_client_loses_its_address_and_gets_another(namespace, transfer):
    def move(_):
        namespace.ip("address add 10.0.0.3/32 dev lo")
        namespace.ip("route replace table local local 10.0.0.1 dev lo src 10.0.0.3")
        namespace.ip("address delete 10.0.0.2/32 dev lo")

    namespace.ip("address add 10.0.0.2/32 dev lo")
    namespace.ip("route add table local local 10.0.0.1 dev lo src 10.0.0.2")
    transfer(move, "10.0.0.1")
