"""Real interfaces: a laptop with a default route on each of its links, and a server. Neither has any privilege."""

import pytest

from tests.aio import namespaces
from tests.aio.namespaces import PORT, SERVER, carry, wait_until
from tests.aio.support import needs_ipv6, payload

pytestmark = pytest.mark.skipif(not namespaces.can_be_made(), reason="cannot make network namespaces")

DATA = payload(1_500_000)
FAMILIES = [4, pytest.param(6, marks=needs_ipv6)]


@pytest.mark.parametrize(
    ("family", "via"), [(4, "link0,link1"), (4, "10.0.0.1,10.0.1.1"), pytest.param(6, "auto", marks=needs_ipv6)]
)
@pytest.mark.slow
def test_both_links_carry_uploads_and_downloads(world, via):
    world.plug(0, 1)
    near, far = world.connect("--via", via)
    for host, sender, receiver in (world.laptop, near, far), (world.server, far, near):
        carry(DATA, sender, receiver)
        assert min(host.sent("link0"), host.sent("link1")) > len(DATA) / 5


def test_auto_follows_interfaces_as_they_come_and_go(world):
    world.plug(0)
    near, far = world.connect("--via", "auto")
    world.plug(1)
    wait_until(lambda: carry(DATA[:100_000], far, near) or world.server.sent("link1") > 50_000)
    for gone, new in (0, ()), (1, (2,)):
        world.laptop.configure(f"ip link del link{gone}")
        world.plug(*new)
        carry(DATA[:200_000], far, near)


@pytest.mark.slow
def test_auto_dials_by_an_interface_that_comes_up_while_it_waits(world):
    prelude = (
        "from tcpnc_udp.aio.links.vias import Vias; look = Vias._reaching\n"
        "Vias._reaching = lambda *given: (found := look(*given)) or print(end='.', flush=True) or found"
    )
    far = world.listen("-l", PORT)
    near = world.laptop.tcpnc("--via", "auto", SERVER[4], PORT, prelude=prelude)
    assert near.stdout.read(1) == b"."  # it has looked, and found no interface
    world.plug(0)
    carry(b"hello", near, far)


@pytest.mark.slow
def test_a_named_interface_is_used_again_after_it_was_unplugged(world):
    world.plug(0, 1)
    near, far = world.connect("--via", "link1", "-p", "7000")
    world.laptop.configure("ip link del link1")
    world.plug(1)
    carry(DATA[:200_000], far, near)
    assert world.server.sent("link0") < 5000


@pytest.mark.slow
def test_a_backup_idles_until_the_others_fail_even_if_it_has_the_best_route(world):
    world.plug(0, 1)
    near, far = world.connect("--backup", "link0")
    carry(DATA[:500_000], far, near)
    assert world.server.sent("link0") + world.laptop.sent("link0") < 10_000
    world.server.configure("ip link set link1 down")
    carry(DATA[:200_000], far, near)


@pytest.mark.slow
def test_a_client_with_no_flags_moves_to_another_network(world):
    world.plug(0)
    near, far = world.connect()
    world.laptop.configure("ip link del link0")
    world.plug(1)
    carry(DATA[:200_000], far, near)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("way_back", [0, 1], ids=["only by the other link", "by the same link"])
@pytest.mark.slow
def test_a_server_with_two_uplinks_answers_by_the_one_that_was_used(world, way_back):
    world.plug(0, 1)
    afar = "10.8.8.8" if world.family == 4 else "fd08::8"
    # The laptop plays the routers, which unlike a host do not answer ARP for what lies behind them.
    world.laptop.configure(f"ip address add {afar} dev lo", "echo 1 > /proc/sys/net/ipv4/conf/all/arp_ignore")
    for link in range(way_back + 1):
        world.server.configure(f"ip route add default via {world.address(link, 1)} metric {100 + link}")
    near, far = world.connect("-s", afar, to=world.address(1, 2))
    carry(DATA[:200_000], far, near)
    assert world.server.sent(f"link{way_back}") > 200_000 > 20 * world.server.sent(f"link{1 - way_back}")


@needs_ipv6
@pytest.mark.parametrize("family", [6])
def test_a_wildcard_listener_is_dialled_at_its_link_local_address_from_a_global_one(world):
    world.plug(0)
    world.server.configure("ip address add fe80::2/64 dev link0")
    near, far = world.connect("-s", world.address(0, 1), to="fe80::2%link0")
    carry(DATA[:100_000], far, near)


@needs_ipv6
@pytest.mark.parametrize("family", [6])
@pytest.mark.slow
def test_the_portable_path_sends_no_fragments(world):
    world.plug(0)
    near, far = world.connect(
        to=world.address(0, 2), prelude="from tcpnc_udp.aio.sockets import udp; udp.LINUX = False"
    )
    carry(DATA[:500_000], near, far)
    assert dict(map(str.split, world.laptop.read("snmp6").splitlines()))["Ip6FragCreates"] == "0"
