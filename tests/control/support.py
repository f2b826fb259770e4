from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.units import PACKET

CLOCK_OFFSET = 1234.5


def sample(sent_at, out, back=0.02, *, passed=PACKET, in_flight=0, offset=CLOCK_OFFSET, after_loss=False):
    """The feedback for a packet that took that long on each way."""
    return Feedback(sent_at + out + back, sent_at, out + back, sent_at + out + offset, passed, in_flight, after_loss)
