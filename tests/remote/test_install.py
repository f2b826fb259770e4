"""The installer, run by a shell as sshd would run it. pip gets its packages from a folder, and never from a network."""

import io
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tcpnc_udp import __version__
from tcpnc_udp.remote import install, install_wheel
from tcpnc_udp.remote.install_wheel import wheel_of_this_version
from tests.cli.conftest import PATIENCE, wait_until
from tests.like_ssh.wheels import PROJECT, offline_pip

ROOT = Path(__file__).parents[2]
PYTHON = Path(sys.executable).resolve()


def parcel_with(changes):
    """The parcel of a near end whose package has these files in place of its own."""
    installer, description, wheel = install.parcel().split(b"\n", 2)
    with zipfile.ZipFile(io.BytesIO(wheel)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        for name, content in ({name: old.read(name) for name in old.namelist()} | changes).items():
            new.writestr(name, content)
    description = json.loads(description) | {"size": len(packed.getvalue())}
    return b"\n".join([installer, json.dumps(description).encode(), packed.getvalue()])


class Account:
    """An empty home, and a PATH with nothing but Python on it."""

    def __init__(self, folder):
        self.home, self.bin, self.wheels = folder / "a home", folder / "bin", folder / "wheels"
        for directory in self.home, self.bin:
            directory.mkdir()
        (self.bin / "python3").symlink_to(PYTHON)
        self.place = self.home / ".local/share/tcpnc"
        self.environment = {"HOME": str(self.home), "PATH": str(self.bin)} | offline_pip(self.wheels)

    def replace_python(self, script):
        (self.bin / "python3").unlink()
        (self.bin / "python3").write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / "python3").chmod(0o755)

    def start(self, words="--version", shell=("/bin/sh",)):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        line = f"{install.COMMAND} {words}"
        return subprocess.Popen([*shell, "-c", line], cwd=self.home, env=self.environment, **pipes)

    def installs(self, parcel=None, **how):
        login = self.start(**how)
        output, errors = login.communicate(parcel or install.parcel(), 3 * PATIENCE)
        assert (login.returncode, errors) == (0, b"")
        return output.splitlines()

    def refuses(self, parcel=None, **how):
        """Returns the one line that says why. The home must be as it was."""
        before = sorted(self.home.rglob("*"))
        login = self.start(**how)
        [line] = login.communicate(parcel or install.parcel(), 3 * PATIENCE)[1].decode().splitlines()
        assert login.returncode == 1
        assert sorted(self.home.rglob("*")) == before
        return line


@pytest.fixture
def account(tmp_path):
    return Account(tmp_path)


def declared_in(wheel):
    archive = zipfile.ZipFile(io.BytesIO(wheel))
    described = metadata.PathDistribution(zipfile.Path(archive, f"tcpnc_udp-{__version__}.dist-info/"))
    return {Requirement(line) for line in described.requires}, {each.name for each in described.entry_points}


def test_the_wheel_holds_this_very_code_and_is_the_same_each_time():
    name, wheel = wheel_of_this_version()
    assert (name, wheel) == wheel_of_this_version()
    archive = zipfile.ZipFile(io.BytesIO(wheel))
    for path in [*ROOT.glob("tcpnc_udp/**/*.py"), *ROOT.glob("tcpnc_udp/coding/*.[ch]")]:
        assert archive.read(str(path.relative_to(ROOT))) == path.read_bytes()
    assert declared_in(wheel) == (set(map(Requirement, PROJECT["dependencies"])), set(PROJECT["scripts"]))


def test_an_installed_package_is_described_by_its_metadata_without_the_extras(tmp_path, monkeypatch):
    for folder in "tcpnc_udp", "tcpnc_udp-9.dist-info":
        (tmp_path / folder).mkdir()
    (tmp_path / "pyproject.toml").write_text("[project]\nname = 'a-neighbour'")
    (tmp_path / "tcpnc_udp-9.dist-info/entry_points.txt").write_text("[console_scripts]\ntcpnc = a:b")
    (tmp_path / "tcpnc_udp-9.dist-info/METADATA").write_text(
        'Name: tcpnc-udp\nRequires-Dist: click>=8\nRequires-Dist: galois; extra == "lab"\n'
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(install_wheel, "_PACKAGE", tmp_path / "tcpnc_udp")
    assert declared_in(wheel_of_this_version()[1]) == ({Requirement("click>=8")}, {"tcpnc"})


def test_only_the_installers_lines_are_progress():
    assert install.progress(b"tcpnc-ssh-install installing\n") == "installing"
    assert install.progress(b"Welcome\n") is None


def test_no_python(account):
    (account.bin / "python3").unlink()
    assert account.refuses() == "there is no python3 on the PATH of the login; install Python 3.11 or later there"


def test_an_old_python(account):
    account.replace_python('[ "$1" = -V ] && echo Python 3.9.2 || { echo Unknown option: -P >&2; exit 2; }')
    assert account.refuses() == "it has only Python 3.9.2; install Python 3.11 or later there"


@pytest.mark.parametrize(
    ("shell", "module"), [("sh", "venv"), ("bash", "ensurepip"), ("tcsh", "ensurepip"), ("fish", "venv")]
)
def test_no_venv_module_under_any_login_shell(account, tmp_path, shell, module):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    (tmp_path / f"{module}.py").write_text("raise ImportError")
    account.environment["PYTHONPATH"] = str(tmp_path)
    account.environment |= {f"XDG_{kind}_HOME": str(tmp_path) for kind in ("CONFIG", "DATA", "CACHE")}  # for fish
    line = account.refuses(shell=[shutil.which(shell), *["--no-config"] * (shell == "fish")])
    assert f"no {module} module" in line and "python3-venv" in line


def test_a_home_that_cannot_be_written(account):
    (account.home / ".local").write_text("a file in the way")
    assert f"cannot set up {account.place}" in account.refuses()


def test_a_parcel_that_is_cut_short(account):
    assert "login ended" in account.refuses(install.parcel()[:-1])


def test_a_login_that_ends_midway_leaves_nothing(account):
    with account.start() as login:
        login.stdin.write(install.parcel())
        login.stdin.flush()
        wait_until(lambda: list(account.place.glob("*/bin/python")))
        login.stdout.close()
        assert login.wait(PATIENCE) == 1
    assert list(account.home.iterdir()) == []


@pytest.mark.slow
def test_no_index(account):
    shutil.rmtree(account.wheels)
    line = account.refuses()
    assert "pip cannot fetch the dependencies" in line and "index" in line


@pytest.mark.parametrize("size", ["64k", pytest.param("4m", marks=pytest.mark.slow)])
def test_a_full_disk(account, size):
    unshare, mount, ls = map(shutil.which, ["unshare", "mount", "ls"])
    if not unshare or subprocess.run([unshare, "-rm", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    small_home = f'{mount} -t tmpfs -o size={size} none "$HOME"; /bin/sh "$@"; s=$?; {ls} -A "$HOME" >&2; exit $s'
    line = account.refuses(shell=[unshare, "-rm", "/bin/sh", "-c", small_home, "sh"])
    assert line.startswith("the disk is full (No space left on device)")


@pytest.mark.slow
def test_an_install_its_repeat_a_failed_upgrade_and_a_good_one(account):
    (account.home / "json.py").write_text("raise SystemExit('the home directory is on the module path')")
    version = subprocess.check_output([sys.executable, "-m", "tcpnc_udp", "--version"], cwd=ROOT).strip()
    *notes, answer = account.installs()
    assert answer == version
    assert list(map(install.progress, notes)) == [f"installing into {account.place}", f"installed {version.decode()}"]
    assert subprocess.check_output([account.home / ".local/bin/tcpnc", "--version"], env={}).strip() == version

    assert account.installs() == [version]

    assert "broken" in account.refuses(parcel_with({"tcpnc_udp/aio/api.py": "raise SystemExit('broken')"}))

    (account.place / "env-of-a-killed-install").mkdir()
    first = (account.place / "current").resolve()
    echo = "import sys\ndef main(): print(sys.argv[1] if sys.argv[1:] else sys.stdin.read())"
    upgrade = parcel_with({"tcpnc_udp/cli/__init__.py": echo})
    assert account.installs(upgrade + b"the request", words="")[-1] == b"the request"
    assert set(account.place.glob("env-*")) == {first, (account.place / "current").resolve()}


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [True, False])
def test_a_kernel_for_another_machine_is_built_anew_or_left_to_numpy(account, compiler):
    if compiler:
        if not (shutil.which("cc") and Path(sysconfig.get_path("include"), "Python.h").exists()):
            pytest.skip("needs a compiler and Python's headers")
        account.environment["PATH"] += os.pathsep + os.environ["PATH"]
    (account.home / ".local/bin").mkdir(parents=True)
    (account.home / ".local/bin/tcpnc").write_text("another tcpnc")
    answer = account.installs(parcel_with({"tcpnc_udp/coding/_native.abi3.so": "not for this processor"}))[-1]
    assert (b"numpy" not in answer) == compiler
    assert (account.home / ".local/bin/tcpnc").read_text() == "another tcpnc"
