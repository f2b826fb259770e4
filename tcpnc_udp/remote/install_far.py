"""The far half of `tcpnc ssh --install`. It runs where tcpnc is not yet, so it imports only the standard library.

Each install is a new virtual environment in `PLACE`. The link `CURRENT` moves to it in one step, once it has been seen
to work. Until then, any failure removes it. A failure's message is one line on standard error.
"""

import contextlib
import errno
import fcntl
import hashlib
import importlib
import json
import os
import re
import select
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

PLACE = ".local/share/tcpnc"  # in the home directory
CURRENT = "current"
NOTE = "tcpnc-ssh-install"  # marks a line of standard output that is for the user

_PREFIX = "env-"
_MEGABYTES = 150  # what an install takes at its peak, rounded up
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NOT_FETCHED = re.compile(r"No matching distribution|Could not find a version|Connection|HTTP error|timed out")


class _Failed(Exception):
    """Says what went wrong, and what to do about it."""


class _StepFailed(Exception):
    def __init__(self, output: str) -> None:
        self.output = output
        lines = output.strip().splitlines() or ["it said nothing"]
        errors = [line for line in lines if line.startswith("ERROR:")]
        super().__init__((errors or lines)[-1].removeprefix("ERROR:").strip()[:200])


def main() -> None:
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: sys.exit("the install was interrupted"))
    place = Path.home() / PLACE
    try:
        _install(place, *_receive())
    except _Failed as failure:
        sys.exit(str(failure))
    except _StepFailed as failure:
        sys.exit(f"the install failed ({failure})")
    except OSError as error:
        if error.errno in _NO_ROOM:
            sys.exit(f"the disk is full ({error.strerror}); tcpnc needs about {_MEGABYTES} MB in {place}")
        sys.exit(f"cannot set up {place} ({error})")


def _receive() -> tuple[str, bytes]:
    """Reads no byte beyond the wheel: what follows is for tcpnc."""
    with open(0, "rb", buffering=0, closefd=False) as login:
        description = json.loads(login.readline())
        wheel = b""
        while missing := description["size"] - len(wheel):
            if not (data := login.read(missing)):
                raise _Failed("the login ended before tcpnc had arrived")
            wheel += data
    return description["name"], wheel


def _install(place: Path, name: str, wheel: bytes) -> None:
    digest, current = hashlib.sha256(wheel).hexdigest(), place / CURRENT
    with _locked(place):
        if _holds(current, digest):
            return
        _require_venv()
        _remove_unused(place)
        _note(f"installing into {place}")
        environment = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=place))
        try:
            version = _fill(environment, name, wheel)
            (environment / "digest").write_text(digest)
            (environment / CURRENT).symlink_to(environment.name)
            (environment / CURRENT).replace(current)
        finally:
            if current.resolve() != environment.resolve():
                shutil.rmtree(environment, ignore_errors=True)
    with contextlib.suppress(OSError):  # a convenience, and another tcpnc keeps the name
        (Path.home() / ".local/bin").mkdir(exist_ok=True)
        (Path.home() / ".local/bin/tcpnc").symlink_to(current / "bin/tcpnc")
    _note(f"installed {version}")


@contextlib.contextmanager
def _locked(place: Path) -> Iterator[None]:
    """Installs take turns. The directories that this one made go again if they stay empty."""
    made = [directory for directory in (place, *place.parents) if not directory.exists()]
    try:
        place.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(place, os.O_RDONLY)  # held until this process ends
        with contextlib.suppress(OSError):  # NFS may not lock a directory
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        place.mkdir(parents=True, exist_ok=True)  # the install before may have failed, and removed it
        yield
    finally:
        for directory in made:
            with contextlib.suppress(OSError):
                directory.rmdir()


def _holds(environment: Path, digest: str) -> bool:
    """Whether it has this wheel already, and still works: an upgrade of the system's Python breaks it."""
    try:
        return (environment / "digest").read_text() == digest and bool(_version(environment))
    except (OSError, _StepFailed):
        return False


def _require_venv() -> None:
    for module in "venv", "ensurepip":
        try:
            importlib.import_module(module)
        except ImportError:
            lack = f"{sys.executable} cannot make a venv, as it has no {module} module"
            raise _Failed(f"{lack}; on Debian and Ubuntu, install python3-venv there") from None


def _remove_unused(place: Path) -> None:
    """Older versions, and what a killed install left. The current one stays, since sessions may be running from it."""
    for environment in place.glob(f"{_PREFIX}*"):
        if environment.resolve() != (place / CURRENT).resolve():
            shutil.rmtree(environment, ignore_errors=True)


def _fill(environment: Path, name: str, wheel: bytes) -> str:
    """Installs the wheel and its dependencies, and returns what `tcpnc --version` then says."""
    scratch = environment / "tmp"
    scratch.mkdir()
    os.environ["TMPDIR"] = str(scratch)  # so that an interrupted pip leaves nothing elsewhere
    (scratch / name).write_bytes(wheel)
    _run(sys.executable, "-P", "-m", "venv", "--without-pip", environment)
    _run_python(environment, "-m", "ensurepip")  # venv would hide the reason of a failure
    options = ["--no-input", "--no-user", "--no-cache-dir", "--no-compile", "--prefer-binary"]
    try:
        _run_python(environment, "-m", "pip", "--disable-pip-version-check", "install", *options, scratch / name)
    except _StepFailed as failure:
        if not _NOT_FETCHED.search(failure.output):
            raise
        remedy = "give pip there a package index (index-url) or a folder of wheels (find-links)"
        raise _Failed(f"pip cannot fetch the dependencies ({failure}); {remedy}") from None
    _fit_kernel(environment)
    version = _version(environment)
    shutil.rmtree(scratch)
    return version


def _fit_kernel(environment: Path) -> None:
    """Keeps the near machine's compiled kernel if it runs here, or else builds one, or else leaves the job to numpy."""
    coding = next(environment.glob("lib*/python*/site-packages/tcpnc_udp/coding"))
    if _keep_working_kernel(environment, coding):
        return
    compiler = shlex.split(os.environ.get("CC") or "cc")
    options = ["-O3", "-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
    if sys.platform == "darwin":
        options += ["-undefined", "dynamic_lookup"]
    with contextlib.suppress(OSError, _StepFailed):
        _run(*compiler, *options, coding / "_native.c", "-o", coding / "_native.abi3.so")
    _keep_working_kernel(environment, coding)


def _keep_working_kernel(environment: Path, coding: Path) -> bool:
    try:
        _run_python(environment, "-c", "from tcpnc_udp.coding import _native; _native.available()")
    except _StepFailed:
        for library in coding.glob("_native*.so"):
            library.unlink()
        return False
    return True


def _version(environment: Path) -> str:
    _run_python(environment, "-c", "import tcpnc_udp.aio.api")  # --version alone loads few of the dependencies
    return _run(environment / "bin/tcpnc", "--version").strip()


def _run_python(environment: Path, *words: str | Path) -> None:
    _run(environment / "bin/python", "-I", *words)


def _run(*words: str | Path) -> str:
    """Returns the output. It gives up as soon as the login ends, since nobody is waiting any more."""
    step = subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
    )
    try:
        output = _output_of(step)
    except BaseException:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(step.pid, signal.SIGKILL)
        step.wait()
        raise
    if step.returncode == 0:
        return output
    for number in _NO_ROOM:
        if os.strerror(number) in output:
            raise OSError(number, os.strerror(number))
    raise _StepFailed(output)


def _output_of(step: subprocess.Popen[bytes]) -> str:
    login = select.poll()
    login.register(1, select.POLLERR | select.POLLHUP)
    while not login.poll(0):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return os.fsdecode(step.communicate(timeout=0.2)[0])
    raise _Failed("the login has ended")


def _note(text: str) -> None:
    os.write(1, os.fsencode(f"{NOTE} {text}\n"))


if __name__ == "__main__":
    main()
