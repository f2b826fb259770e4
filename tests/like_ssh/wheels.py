"""What lets a far pip install tcpnc with no network."""

import os
import sysconfig
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def offline_pip(folder):
    """Fills the folder, and returns the variables that have pip take its packages from there."""
    folder.mkdir()
    _write_dependencies(folder)
    return {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(folder)}


def _write_dependencies(folder):
    """A tiny wheel for each dependency, which points to the one that the tests have."""
    for line in PROJECT["dependencies"]:
        name = Requirement(line).name
        version = metadata.version(name)
        files = {
            "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "RECORD": "",
        }
        with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            wheel.writestr(f"{name}.pth", sysconfig.get_path("purelib"))
            for file, text in files.items():
                wheel.writestr(f"{name}-{version}.dist-info/{file}", text)
