"""The command, with socket buffers as on a system whose net.core.rmem_max and wmem_max are Linux's usual 208 KiB."""

from tcpnc_udp.aio.sockets import udp
from tcpnc_udp.cli import main

if __name__ == "__main__":
    udp.BUFFER_BYTES = udp.MIN_BUFFER_BYTES = 208 << 10
    main()
