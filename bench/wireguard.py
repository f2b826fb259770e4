"""WireGuard between the track's two ends, at its default MTU of 1,420. So its datagrams have up to 1,452 bytes."""

import subprocess
from pathlib import Path

from bench.track import Track, happens

INSIDE = "10.78.0.1", "10.78.0.2"  # the sender's and the receiver's addresses within it


def start_wireguard(track: Track, port: int, endpoint: str) -> None:
    """Both ends listen on `port`, and the sender reaches the receiver at `endpoint`."""
    keys = [subprocess.check_output(["wg", "genkey"]) for _ in INSIDE]
    for namespace, address, key, peers_key in zip((track.a, track.b), INSIDE, keys, reversed(keys), strict=True):
        device = namespace  # its control socket is named after it, in a directory that all namespaces share
        control = Path(f"/run/wireguard/{device}.sock")
        track.stack.callback(control.unlink, missing_ok=True)
        track.start(namespace, f"sh -c 'exec wireguard-go -f {device} 2>/dev/null'")
        if not happens(control.exists, 5):
            raise TimeoutError("wireguard-go did not start")
        (key_file := track.scratch / f"{device}.key").write_bytes(key)
        peer = subprocess.check_output(["wg", "pubkey"], input=peers_key).decode().strip()
        settings = f"private-key {key_file} listen-port {port} peer {peer} allowed-ips 10.78.0.0/24"
        if namespace == track.a:
            settings += f" endpoint {endpoint}"
        subprocess.run(["wg", "set", device, *settings.split()], check=True)
        track.ip(namespace, f"addr add {address}/24 dev {device}", f"link set {device} up")
