"""Input files that change or lie, and every standard input that a shell or a service manager hands over."""

import os
import socket

import pytest

from tcpnc_udp.cli.io.descriptors import Source

SIZE = 3_000_000


def truncate(path):
    os.truncate(path, 1000)


def cut_the_tail(path):
    os.truncate(path, SIZE - 1)


def append(path):
    with path.open("ab") as file:
        file.write(b"more")


def overwrite(path):
    with path.open("r+b") as file:
        file.write(b"new")


def write_anew_and_longer(path):
    path.write_bytes(b"n" * (SIZE + 4))


def replace(path):
    path.with_name("other").write_bytes(b"new")
    path.with_name("other").replace(path)


async def read_while(change, path):
    path.write_bytes(bytes(SIZE))
    os.utime(path, (1, 1))  # or a change in the same tick of the clock would not show
    source = await Source.open(str(path))
    count = len(await source.read())
    change(path)
    while data := await source.read():
        count += len(data)
    return count


@pytest.mark.parametrize("change", [truncate, cut_the_tail])
async def test_a_file_that_shrinks_is_a_failure(tmp_path, change):
    with pytest.raises(Exception, match="truncated"):
        await read_while(change, tmp_path / "file")


@pytest.mark.parametrize(
    ("change", "size", "warning"),
    [
        (append, SIZE + 4, "grew"),
        (write_anew_and_longer, SIZE + 4, "mix"),
        (overwrite, SIZE, "changed"),
        (replace, SIZE, ""),
    ],
)
async def test_other_changes_go_through(tmp_path, caplog, change, size, warning):
    assert await read_while(change, tmp_path / "file") == size
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("path", ["/proc/version", "/sys/class/net/lo/mtu"])
async def test_a_size_that_lies_is_no_change(caplog, path):
    if not os.path.exists(path):
        pytest.skip(f"needs {path}")
    source = await Source.open(path)
    with open(path, "rb") as file:
        assert [await source.read(), await source.read()] == [file.read(), b""]
    assert not caplog.text


def test_a_truncated_file_fails_both_ends_and_spares_the_old_copy(tcpnc, tmp_path, data, silent_socket):
    (tmp_path / "copy").write_text("old")
    address = silent_socket.getsockname()
    sender = tcpnc("send", *address, "data")
    silent_socket.recv(2000)  # so it has the file open
    truncate(tmp_path / "data")
    silent_socket.close()
    receiver = tcpnc("recv", *address, "-o", "copy")
    sender.fails("cannot read data: it was truncated")
    receiver.fails("its input failed; 'recv --resume")
    assert (tmp_path / "copy").read_text() == "old"


def test_netcat_takes_an_input_that_cannot_be_read_for_an_empty_one(tcpnc):
    with socket.create_server(("127.0.0.1", 0)) as activated:
        listener = tcpnc("-l", "127.0.0.1", 0, stdin=activated)
    assert tcpnc("127.0.0.1", listener.port, shell='exec "$@" 0> /dev/null').succeeds() == b""  # as nohup leaves it
    assert listener.succeeds() == b""


def test_send_does_not_take_a_closed_input_for_an_empty_one(tcpnc):
    listener = tcpnc("-lk", "127.0.0.1", 0, shell='exec "$@" <&-')
    tcpnc("send", "127.0.0.1", listener.port, shell='exec "$@" <&-').fails("cannot read standard input")
    tcpnc("send", "127.0.0.1", listener.port).succeeds(b"next")
    listener.expect(b"next")
