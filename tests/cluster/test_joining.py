"""Addresses at which there is no cluster."""

import socket
import subprocess
import sys

import pytest

import bpnet
from bpnet.cluster import head


@pytest.mark.parametrize(
    "address", ["head", "ray://127.0.0.1:9", "http://127.0.0.1:9", "127.0.0.1:99999", ":9"]
)
def test_what_is_no_head_address_is_refused(address):
    with pytest.raises(bpnet.InputError, match="Give HOST:PORT"):
        head.host_and_port(address)


def test_a_closed_port_in_ray_address_is_an_error_that_leaves_no_folder(tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", address := f"127.0.0.1:{closed.getsockname()[1]}")
        command = [sys.executable, "-m", "bpnet", "run", "femto-onoff", "--out", tmp_path / "out"]
        ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stdout) == (1, "")
    assert ran.stderr.startswith(f"Error: Nothing answers at {address}")
    assert not (tmp_path / "out").exists()


@pytest.mark.ray
def test_a_listener_that_is_not_ray_meets_the_deadline(monkeypatch):
    monkeypatch.setattr(head, "JOIN_SECONDS", 3)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "a" * 64)
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(bpnet.RunError, match="in 3 s"):
        head.check_joinable(f"127.0.0.1:{silent.getsockname()[1]}")
