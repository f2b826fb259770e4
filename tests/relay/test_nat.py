"""Two ends behind masquerading NATs, which let nothing in that was not asked for."""

import contextlib
import os
import random
import shutil
import subprocess

import pytest

from tcpnc_udp.config.keys import create_key_file
from tests.aio import namespaces
from tests.aio.namespaces import Host, carry

NAT = """nft -f - <<END
table ip nat {
    chain out { type nat hook postrouting priority 100; oifname "wan" masquerade fully-random; }
    chain in { type filter hook forward priority 0; iifname "wan" ct state new drop; }
}
END"""


def behind_a_nat(stack, internet, number):
    """Both homes use the same private addresses, as real ones do."""
    router, home = Host(stack, beside=internet), Host(stack, beside=internet)
    internet.configure(
        f"ip link add name to{number} type veth peer name wan netns {router.pid}",
        f"ip address add 198.18.{number}.1/24 dev to{number}",
        f"ip link set to{number} up",
    )
    router.configure(
        f"ip link add name lan type veth peer name eth0 netns {home.pid}",
        f"ip address add 198.18.{number}.2/24 dev wan",
        "ip address add 192.168.1.1/24 dev lan",
        "ip link set wan up; ip link set lan up",
        f"ip route add default via 198.18.{number}.1",
        "echo 1 > /proc/sys/net/ipv4/ip_forward",
    )
    home.configure("ip address add 192.168.1.2/24 dev eth0; ip link set eth0 up; ip route add default via 192.168.1.1")
    try:
        router.configure(NAT)
    except subprocess.CalledProcessError:
        pytest.skip("this kernel cannot masquerade")
    return home


def test_a_file_passes_between_two_ends_behind_nats(tmp_path):
    if not (namespaces.can_be_made() and shutil.which("nft", path=os.environ["PATH"] + ":/usr/sbin")):
        pytest.skip("needs network namespaces and nft")
    create_key_file(tmp_path / "key")
    meet = ["--relay", "198.18.1.1:9000", "--key-file", str(tmp_path / "key")]
    with contextlib.ExitStack() as stack:
        internet = Host(stack)
        here, there = (behind_a_nat(stack, internet, number) for number in (1, 2))
        internet.tcpnc("relay", "9000", "--no-key")
        receiver, sender = there.tcpnc("recv", *meet), here.tcpnc("send", *meet)
        carry(random.Random(1).randbytes(1_000_000), sender, receiver)
        sender.stdin.close()
        assert (sender.wait(namespaces.PATIENCE), receiver.wait(namespaces.PATIENCE)) == (0, 0)
