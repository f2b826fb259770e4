"""Packs the running package as a wheel again, however it was installed. The same files give the same bytes."""

import base64
import hashlib
import io
import tomllib
import zipfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import tcpnc_udp

_PROJECT = "tcpnc-udp"
_PACKAGE = Path(tcpnc_udp.__file__).parent
# The compiled kernel goes along, though the wheel claims to be pure: the installer replaces one that does not load.
_SUFFIXES = (".py", ".pyi", ".typed", ".c", ".h", ".so")


@dataclass(frozen=True)
class _Declared:
    requirements: list[str]
    scripts: dict[str, str]


def wheel_of_this_version() -> tuple[str, bytes]:
    """The wheel's file name and content."""
    stem = f"{_PACKAGE.name}-{tcpnc_udp.__version__}"
    files = {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in sorted(_PACKAGE.rglob("*"))
        if path.suffix in _SUFFIXES and path.is_file()
    }
    for name, lines in _description(_from_checkout() or _from_installation()).items():
        files[f"{stem}.dist-info/{name}"] = _text(lines)
    record = f"{stem}.dist-info/RECORD"
    files[record] = _text([*(_record_row(name, content) for name, content in files.items()), f"{record},,"])

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", packed.getvalue()


def _from_checkout() -> _Declared | None:
    """An editable install's metadata is as old as the install, and a bare checkout has none."""
    try:
        project = tomllib.loads((_PACKAGE.parent / "pyproject.toml").read_text("utf-8")).get("project", {})
    except (OSError, ValueError):
        return None
    return _Declared(project["dependencies"], project["scripts"]) if project.get("name") == _PROJECT else None


def _from_installation() -> _Declared:
    try:
        installed = metadata.distribution(_PROJECT)
    except metadata.PackageNotFoundError:
        raise OSError(f"{_PACKAGE} has no metadata that names its dependencies; install it with pip first") from None
    requirements = [line for line in installed.requires or [] if "extra ==" not in line]
    scripts = installed.entry_points.select(group="console_scripts")
    return _Declared(requirements, {script.name: script.value for script in scripts})


def _description(declared: _Declared) -> dict[str, list[str]]:
    return {
        "METADATA": [
            "Metadata-Version: 2.1",
            f"Name: {_PROJECT}",
            f"Version: {tcpnc_udp.__version__}",
            *(f"Requires-Dist: {requirement}" for requirement in declared.requirements),
        ],
        "WHEEL": ["Wheel-Version: 1.0", "Generator: tcpnc", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", *(f"{name} = {entry}" for name, entry in declared.scripts.items())],
    }


def _record_row(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}"


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
