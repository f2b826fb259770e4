"""Prints a pin for each lower bound in pyproject.toml: the lowest version that has a wheel for the given environment.

A bound need not be a version that exists, nor one for every Python, so pip is asked which do.
"""

import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version


def bounded_requirements() -> list[Requirement]:
    document = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    project = document["project"]
    texts = chain(
        document["build-system"]["requires"], project["dependencies"], *project["optional-dependencies"].values()
    )
    return [requirement for requirement in map(Requirement, texts) if requirement.specifier]


def lowest(requirement: Requirement, environment: str) -> str:
    pip = [sys.executable, "-m", "pip", "--python", environment, "--disable-pip-version-check"]
    answer = subprocess.check_output([*pip, "index", "versions", "--only-binary=:all:", requirement.name], text=True)
    versions = answer.partition("Available versions: ")[2].splitlines()[0].split(", ")
    return min(requirement.specifier.filter(versions), key=Version)


if __name__ == "__main__":
    for requirement in bounded_requirements():
        print(f"{requirement.name}=={lowest(requirement, sys.argv[1])}")
