"""A link is not its address: real interfaces that share a network, are renumbered, come late or are badly routed."""

import re
import time

import pytest

from tests.aio import namespaces
from tests.aio.namespaces import PATIENCE, PORT, SERVER, carry, wait_until
from tests.aio.support import needs_ipv6, payload

pytestmark = pytest.mark.skipif(not namespaces.can_be_made(), reason="cannot make network namespaces")

DATA = payload(600_000)
both_families = pytest.mark.parametrize("family", [4, pytest.param(6, marks=[needs_ipv6, pytest.mark.slow])])


def wait_for_use(world, link, near, far):
    """Until the link carries downloads, and then uploads."""
    for host, sender, receiver in (world.server, far, near), (world.laptop, near, far):
        enough = host.sent(link) + 50_000
        wait_until(lambda: carry(DATA[:100_000], sender, receiver) or host.sent(link) > enough)  # noqa: B023


def cost(world, link):
    return world.laptop.sent(link) + world.server.sent(link)


def share_one_network(world):
    """The server has both of the laptop's addresses down for link0, as ARP may leave it."""
    world.server.configure(
        "ip link add name lan address 02:00:00:00:00:09 type bridge",
        f"ip address add {world.address(0, 9)}/{world.bits} dev lan",
        "ip link set lan up",
    )
    for link in 0, 1:
        world.laptop.configure(
            f"ip link add name link{link} address 02:00:00:00:00:0{link} type veth "
            f"peer name link{link} netns {world.server.pid}",
            f"ip address add {world.address(0, link + 1)}/{world.bits} dev link{link}",
            f"tc qdisc add dev link{link} root tbf rate 12mbit burst 16k latency 50ms",
            f"ip link set link{link} up",
            f"ip neighbour replace {world.address(0, 9)} lladdr 02:00:00:00:00:09 dev link{link}",
        )
        world.server.configure(
            f"ip link set link{link} master lan up",
            f"ip neighbour replace {world.address(0, link + 1)} lladdr 02:00:00:00:00:00 dev lan",
        )
        world.wait_for_carrier(f"link{link}")
    world.server.wait_for_carrier("lan")


@both_families
def test_a_link_connects_although_its_replies_arrive_by_another(world):
    share_one_network(world)
    near, far = world.connect("--via", "link1", to=world.address(0, 9))
    carry(DATA, near, far)
    assert world.laptop.sent("link1") > len(DATA) > 50 * world.laptop.sent("link0")
    carry(DATA, far, near)
    assert "arrives by another interface" in world.log and "arp_ignore=1" in world.log


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--via auto", "--via 10.0.0.1,10.0.0.2", "--via link0,link1 -p 7000"])
def test_two_links_on_one_network_both_carry_an_upload(world, flags):
    share_one_network(world)
    near, far = world.connect(*flags.split(), to=world.address(0, 9))
    carry(2 * DATA, near, far)
    assert min(world.laptop.sent("link0"), world.laptop.sent("link1")) > len(DATA) / 2


@both_families
def test_a_backup_that_was_named_by_its_address_stays_one_when_it_gets_another(world):
    world.plug(0, 1)
    near, far = world.connect("-v", "--via", "auto", "--backup", world.address(1, 1))
    wait_until(lambda: "opened a path" in world.log)
    world.renumber(1, 1, 77)
    wait_until(lambda: world.log.count("opened a path") > 1)
    carry(DATA, far, near)
    assert cost(world, "link1") < 15_000
    world.laptop.configure("ip link del link0")
    carry(DATA[:100_000], near, far)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["link1", "10.0.1.1"])
def test_an_only_link_goes_on_from_its_new_address(world, name):
    world.plug(0, 1)
    near, far = world.connect("--via", name)
    world.renumber(1, 1, 77)
    carry(DATA[:100_000], far, near)
    assert cost(world, "link0") < 5000


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["backup", "exclude"])
def test_a_later_connection_of_the_same_program_still_knows_a_renumbered_link(world, setting):
    world.plug(0, 1)
    program = f"""
import asyncio, sys, tcpnc_udp
async def main():
    while sys.stdin.readline():
        config = tcpnc_udp.Config({setting}="10.0.1.1")
        reader, writer = await tcpnc_udp.open_connection("{SERVER[4]}", {PORT}, config=config)
        writer.write(bytes(500_000))
        writer.write_eof()
        await reader.read()
        print(flush=True)
asyncio.run(main())"""
    near = world.laptop.python(program)
    for old, new in (1, 77), (77, 78):
        far = world.listen("recv", PORT, "-o", "/dev/null")
        near.stdin.write(b"\n")
        assert near.stdout.readline() == b"\n" and far.wait(PATIENCE) == 0
        world.renumber(1, old, new)
    assert cost(world, "link1") < 15_000


@pytest.mark.parametrize("late", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["at first", "later"])
def test_auto_tries_more_interfaces_than_a_connection_has_paths(world, late):
    world.plug(*range(10))
    dead = range(1 if late else 0, 9)
    world.server.configure(*(f"ip address flush dev link{link}" for link in dead))
    near, far = world.connect("--via", "auto")
    wait_for_use(world, "link9", near, far)


@pytest.mark.slow
def test_a_ninth_working_interface_takes_the_place_of_one_that_fails(world):
    world.plug(*range(9))
    near, far = world.connect("-v", "--via", "auto")
    wait_until(lambda: world.log.count("opened a path") == 7)
    carry(DATA, near, far)
    idle = min(range(9), key=lambda link: world.laptop.sent(f"link{link}"))
    world.server.configure(*(f"ip address flush dev link{link}" for link in range(9) if link != idle))
    carry(DATA[:100_000], near, far)


@pytest.mark.parametrize("name", ["link1", pytest.param("10.0.1.1", marks=pytest.mark.slow)])
def test_a_backup_that_is_plugged_in_later_is_a_backup(world, name):
    world.plug(0)
    near, far = world.connect("-v", "--backup", name)
    assert "will be used when it comes" in world.log
    world.plug(1)
    wait_until(lambda: "opened a path" in world.log)
    carry(DATA, far, near)
    assert cost(world, "link1") < 15_000
    world.laptop.configure("ip link del link0")
    carry(DATA[:100_000], far, near)


@pytest.mark.slow
def test_a_backup_that_is_plugged_in_while_nothing_answers_makes_the_connection(world):
    world.plug(0)
    world.server.configure("ip address flush dev link0")
    far = world.listen("-l", PORT)
    near = world.on_laptop("--via", "link0", "--backup", "link1", SERVER[4], PORT)
    wait_until(lambda: "when it comes" in world.log)
    world.plug(1)
    carry(b"hello", near, far)


@both_families
@pytest.mark.parametrize("via", ["auto", pytest.param("link0,link1", marks=pytest.mark.slow)])
def test_a_link_that_is_routed_only_by_a_source_rule_is_used(world, via):
    world.plug(0)
    world.plug(1, routed=False)
    world.route(1, table=101)
    world.laptop.configure(f"ip -{world.family} rule add from {world.address(1, 1)} table 101")
    near, far = world.connect("--via", via)
    wait_for_use(world, "link1", near, far)
    assert world.log == ""


def strict_filter(world):
    world.route(1)
    world.laptop.configure("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")


OBSTACLES = {
    "strict reverse-path filter": strict_filter,
    "link1 has no route": lambda world: None,
    "link1 is down": lambda world: world.laptop.configure("ip link set link1 down"),
    "link1 has no carrier": lambda world: world.server.configure("ip link set link1 down"),
    "link1 has no IPv4 address": lambda world: world.laptop.configure("ip address flush dev link1"),
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", OBSTACLES)
def test_a_failure_to_connect_names_its_cause(world, cause):
    world.plug(0)
    world.plug(1, routed=False)
    world.server.configure("echo 1 > /proc/sys/net/ipv4/conf/all/arp_ignore")  # as a router would
    OBSTACLES[cause](world)
    world.listen("-l", PORT)
    assert world.on_laptop("--via", "link1", "--connect-timeout", "0.5", SERVER[4], PORT).wait(PATIENCE) == 1
    assert cause in world.log.splitlines()[-1] and "nothing listens" not in world.log


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (4, "strict reverse-path filter"),
        pytest.param(4, "link1 has no route", marks=pytest.mark.slow),
        pytest.param(6, "link1 has no route", marks=[needs_ipv6, pytest.mark.slow]),
    ],
)
def test_auto_says_why_a_link_is_of_no_use_and_the_remedy_works(world, cause):
    world.plug(0)
    world.plug(1, routed=False)
    world.laptop.configure("ip link add name docker0 up type bridge", "ip address add 172.17.0.1/16 dev docker0")
    OBSTACLES[cause](world)
    near, far = world.connect("--via", "auto")
    [warning] = world.log.splitlines()
    assert cause in warning
    remedy = re.search("'(.*)'", warning)[1].replace("GATEWAY", world.address(1, 2))
    if setting := re.fullmatch(r"sysctl -w (.*)=(.*)", remedy):  # which not every machine has
        remedy = f"echo {setting[2]} > /proc/sys/{setting[1].replace('.', '/')}"
    world.laptop.configure(remedy)
    wait_for_use(world, "link1", near, far)


@pytest.mark.parametrize(
    "flags",
    ["--exclude link0,l*2", pytest.param("--via auto --exclude 10.0.0.1 --exclude link2", marks=pytest.mark.slow)],
)
def test_auto_sends_nothing_by_an_excluded_interface(world, flags):
    world.plug(0, 1, 2)
    near, far = world.connect(*flags.split())
    carry(DATA, near, far)
    neighbours = world.laptop.read("arp")
    assert "link1" in neighbours and "link0" not in neighbours and "link2" not in neighbours


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", ["--via auto --max-rate 10.0.1.1=1mbit", "--via link0,10.0.1.1 --max-rate link1=1mbit"]
)
def test_a_cap_holds_on_its_link_both_ways_under_either_name(world, flags):
    world.plug(0, 1)
    near, far = world.connect(*flags.split())
    for host, sender, receiver in (world.laptop, near, far), (world.server, far, near):
        began_at, before = time.monotonic(), host.sent("link1")
        carry(2 * DATA, sender, receiver)
        assert 10_000 < host.sent("link1") - before < 20_000 + 1.05 * 125_000 * (time.monotonic() - began_at)
