"""Optional dependencies, and the command that installs them."""

import importlib.util
import re
import shlex
import shutil
import sys

from tcpnc_udp.cli.failures import Failure


def require_lab_extra(*modules: str) -> None:
    """Fail with advice unless these modules, which belong to the `lab` extra, are installed."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        raise Failure(f"this needs {' and '.join(missing)} (the 'lab' extra); run: {_install_command(missing)}")


def _install_command(packages: list[str]) -> str:
    """It names the packages themselves: `pip install tcpnc-udp[lab]` would look for this project on PyPI."""
    wanted = [_requirement(package) for package in packages]
    if importlib.util.find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", "install", *wanted])
    if shutil.which("uv"):  # its environments have no pip
        return shlex.join(["uv", "pip", "install", "--python", sys.executable, *wanted])
    python = shlex.quote(sys.executable)
    return f"{python} -m ensurepip && {python} -m pip install {shlex.join(wanted)}"


def _requirement(package: str) -> str:
    from importlib import metadata

    try:
        declared = metadata.requires("tcpnc-udp") or []
    except metadata.PackageNotFoundError:
        return package
    return next((line.partition(";")[0] for line in declared if re.match(rf"{package}\b", line)), package)
