from pathlib import Path

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app

ODD = r"[a]_1 & 5% | <b>$x$\y"
STORED = Path(__file__).parents[1] / "fixtures/release-2"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    changes = {"drops": 3, "slots": 10, "schemes": {ODD: {"protocol": "gaussian"}, "reuse-1": {}}}
    out = tmp_path_factory.mktemp("tables") / "sweep"
    return bpnet.sweep("femto-onoff", {"channel.loss": [0, 0.9]}, set=changes, out=out, backend="local")


def test_a_sweep_compares_as_each_plain_run_does(sweep, tmp_path):
    changes = {
        "drops": 3,
        "slots": 10,
        "channel.loss": 0.9,
        "schemes": {ODD: {"protocol": "gaussian"}, "reuse-1": {}},
    }
    plain = bpnet.run("femto-onoff", set=changes, out=tmp_path, backend="local", report=False)
    for measure in (None, "percentile_50"):
        first, second = sweep.compare(ODD, "reuse-1", measure)
        assert second == {"channel.loss": 0.9, **plain.compare(ODD, "reuse-1", measure)._asdict()}
        assert first["value"] != second["value"]
    with pytest.raises(bpnet.InputError, match=r"no scheme 'reuse1'.*reuse-1"):
        sweep.compare(ODD, "reuse1")


def test_a_sweep_draws_quality_against_bytes(sweep):
    assert "bytes a slot" in (sweep.folder / "figures/quality_against_bytes.svg").read_text()


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        (
            "table.tex",
            r"0 & {[}a{]}\_1 \& 5\% \textbar{} \textless{}b\textgreater{}\$x\$\textbackslash{}y & ",
            r" \\",
        ),
        ("table.md", r"| 0 | \[a\]\_1 \& 5% \| \<b\>\$x\$\\y | ", " |"),
    ],
)
def test_a_table_has_its_figures_and_keeps_names_as_text(sweep, tmp_path, name, start, end):
    CliRunner().invoke(
        app, ["table", str(sweep.folder), "--out", str(tmp_path / name)], catch_exceptions=False
    )
    (line,) = (each for each in (tmp_path / name).read_text().splitlines() if each.startswith(start))
    row = next(row for row in sweep.table() if (row["scheme"], row["measure"]) == (ODD, "geomean_rate"))
    assert line.removeprefix(start).startswith(f"{row['value']:.3f}")
    assert f"[{row['low']:.3f}, {row['high']:.3f}]" in line
    assert line.endswith(end)


def test_a_run_and_a_released_ranking_are_saved_too(sweep, tmp_path):
    bpnet.Results(sweep.folder / "runs/0").save_table(tmp_path / "run.md")
    assert "| reuse-1 |" in (tmp_path / "run.md").read_text()
    (ranking := bpnet.Ranking(STORED / "ranking")).save_table(tmp_path / "ranking.md")
    assert (
        f"| femto-air | glance | {ranking.table()[0]['delivered_mbps']:.2f} ["
        in (tmp_path / "ranking.md").read_text()
    )
    with pytest.raises(bpnet.InputError, match=r"\.tex.*\.md"):
        ranking.save_table(tmp_path / "table.docx")
    with pytest.raises(bpnet.InputError, match="Cannot write"):
        ranking.save_table(tmp_path / "run.md" / "table.md")
