"""The relay: joins the legs of ends that both dial out. aio/relayed/ has the ends' side."""

from tcpnc_udp.relay.service import start_relay

__all__ = ["start_relay"]
