"""An sshd in the receiver's namespace, and the commands that log in to it from the sender's."""

import os
import shlex
import shutil
import subprocess

from bench.contenders import TCPNC
from bench.track import HERE, RECEIVER, Track, happens

TCPNC_SSH = f"{TCPNC} ssh --no-fallback --remote-command {shlex.quote(TCPNC)}"


def start_sshd(track: Track) -> str:
    """Returns the options with which ssh logs in."""
    folder = track.scratch
    for name in "host", "user":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    (folder / "known_hosts").write_text(f"{RECEIVER} {(folder / 'host.pub').read_text()}")
    (folder / "ssh_config").write_text(
        f"IdentityFile {folder}/user\nIdentitiesOnly yes\nUserKnownHostsFile {folder}/known_hosts\nBatchMode yes\n"
    )
    (folder / "sshd_config").write_text(
        f"ListenAddress {RECEIVER}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\n"
        f"SetEnv HOME={folder} PYTHONPATH={HERE.parent}\nPermitUserRC no\nStrictModes no\nPidFile {folder}/pid\n"
    )
    os.makedirs("/run/sshd", exist_ok=True)  # sshd needs it, and without systemd nothing makes it
    sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    track.start(track.b, f"{sshd} -D -E {folder}/log -f {folder}/sshd_config")
    if not happens((folder / "pid").exists, 10):
        raise SystemExit(f"sshd did not start: {(folder / 'log').read_text()}")
    return f"-F {folder}/ssh_config"
