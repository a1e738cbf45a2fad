"""The commands, run as a user runs them."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from bpnet.cli.main import COMMANDS


def bpnet(folder, *words, **more):
    command = [sys.executable, "-m", "bpnet", *words]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **more}
    return subprocess.run(command, cwd=folder, text=True, timeout=300, **streams)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gains.csv").write_text("1e-8,2e-8\n3e-8,1e-9\n")
    return tmp_path


def test_solve_prints_json_alone_and_says_how_it_read_the_file(folder):
    flags = [
        "--noise",
        "-100dBm",
        "--power",
        "1mW,0dBm",
        "--protocol",
        "exact",
        "--backend",
        "local",
        "--json",
    ]
    done = bpnet(folder, "solve", "gains.csv", *flags)
    answer = json.loads(done.stdout)
    (instance,) = answer["instances"]
    assert instance["choices"] == [1, 0]
    assert instance["powers_w"] == pytest.approx([1e-3, 0])
    assert instance["rates"] == pytest.approx([np.log2(101), 0])
    assert [max(scores) for scores in instance["scores"]] == [0, 0]
    assert (answer["rounds"], answer["messages"]["unicasts"]) == (4, 32)
    assert "linear" in done.stderr


def test_solve_reads_a_stack_of_losses_by_transmitter_and_prints_a_table(folder):
    np.save(folder / "loss.npy", np.array([[[80, 300], [90, 80]], [[70, 300], [300, 300]]], float))
    flags = [
        "--unit",
        "loss-db",
        "--rows",
        "tx",
        "--noise",
        "1e-9",
        "--protocol",
        "reuse-1",
        "--backend",
        "local",
    ]
    lines = bpnet(folder, "solve", "loss.npy", *flags).stdout.splitlines()
    assert lines[3].split()[:3] == ["0", "2", f"{np.log2(6) + np.log2(11):.3f}"]
    assert lines[4].split()[:3] == ["1", "2", f"{np.log2(101):.3f}"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve missing.csv", "missing.csv"),
        ("solve gains.csv --noise -103", "-103dBm"),
        ("solve gains.csv --weights 1,2,3", "3 values for 2 link"),
        ("solve gains.csv --protocol gaussian --option dampin=0", "Did you mean 'damping'?"),
        ("solve gains.csv --actors many", "'per-node'"),
        ("run femto-onof", "Did you mean 'femto-onoff'?"),
        ("run femto-onoff --scheme \x1b[31m", r"\x1b[31m"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(folder, words, message):
    done = bpnet(folder, *words.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not (folder / "results").exists()


@pytest.mark.slow
def test_run_shows_progress_on_a_terminal_and_ends_with_a_table(folder):
    screen, terminal = pty.openpty()
    flags = [
        "--set",
        "drops=3",
        "--set",
        "slots=2",
        "--scheme",
        "gaussian",
        "--backend",
        "local",
        "--out",
        "out",
    ]
    done = bpnet(folder, "run", "femto-onoff", *flags, stderr=terminal, env={**os.environ, "TERM": "xterm"})
    os.close(terminal)
    shown = os.read(screen, 100_000).decode()
    os.close(screen)
    assert "gaussian" in shown
    assert "100%" in shown
    rate = json.loads((folder / "out" / "summary.json").read_text())["schemes"]["gaussian"]["geomean_rate"]
    (row,) = (line.split() for line in done.stdout.splitlines() if line.startswith("gaussian"))
    assert row[:6] == ["gaussian", "4", f"{rate:.3f}", f"{5 * rate:.2f}", "200", "4,600"]
    assert (folder / "out" / "report.html").is_file()


@pytest.mark.slow
def test_a_terminal_that_cannot_show_a_name_gets_it_escaped(folder):
    (folder / "study.toml").write_text('[schemes."é[red]"]\nprotocol = "reuse-1"\n', "utf-8")
    done = bpnet(
        folder, "run", "study.toml", "--backend", "local", env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0
    assert "\\xe9[red]" in done.stdout


def test_every_command_has_an_example():
    assert [command for command in COMMANDS if f"bpnet {command.__name__}" not in command.__doc__] == []


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("bpnet.cli.main", {"numpy", "ray", "pydantic", "matplotlib"}),
        ("bpnet.api", {"ray", "pydantic", "matplotlib", "scipy", "h5py"}),
        (
            "bpnet.cluster.coordinator_actor, bpnet.results.writing.recording, bpnet.protocols.shipped",
            {"pydantic", "matplotlib", "scipy", "typer", "h5py"},
        ),
    ],
)
def test_quick_paths_import_nothing_heavy(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not unwanted & set(loaded.split())
