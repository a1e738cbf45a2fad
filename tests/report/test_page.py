"""The page and the figure files, as whole things."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import bpnet
from bpnet.cli.summary_tables import print_summary
from bpnet.report.page import write_report


def texts(svg):
    return {each.text.lstrip("\u200b") for each in ElementTree.parse(svg).iterfind(".//{*}text")}


def drawn(folder):
    paths = [folder / "report.html", *(folder / "figures").iterdir()]
    return {path.name: path.read_bytes() for path in paths}


def test_every_figure_is_saved_as_svg_and_as_pdf_without_type_3_fonts(femto):
    stems = {
        "rate-cdf",
        "utility-cdf",
        "quality-bytes",
        "quality-rounds",
        "map-0-reuse-1",
        "map-1-exhaustive",
    }
    for topic in ("map", "messages", "sequence", "beliefs"):
        stems |= {f"{topic}-2-gaussian", f"{topic}-3-first-order"}
    files = drawn(femto.folder)
    page = files.pop("report.html").decode()
    assert set(files) == {f"{stem}.{suffix}" for stem in stems for suffix in ("svg", "pdf")}
    assert set(re.findall(r'href="figures/([^"]+)"', page)) == set(files)
    for stem in stems:
        assert files[f"{stem}.pdf"].startswith(b"%PDF")
        assert b"/Type3" not in files[f"{stem}.pdf"]
    assert {"Mean rate of a link (bit/s/Hz)", *femto.schemes} <= texts(femto.folder / "figures/rate-cdf.svg")


def test_ids_are_unique_and_every_reference_finds_one(femto):
    page = (femto.folder / "report.html").read_text("utf-8")
    ids, wanted = re.findall(r' id="([^"]+)"', page), set(re.findall(r'(?:href="|url\()#([^")]+)', page))
    assert len(ids) == len(set(ids))
    assert len(wanted) > 20
    assert wanted <= set(ids)


def test_hostile_names_stay_text_in_svg_csv_and_the_terminal(awkward, hostile, capsys):
    labels = texts(awkward.folder / "figures/rate-cdf.svg")
    assert set(hostile[:4]) <= labels
    assert any(label.startswith('_漢字 id="a"') for label in labels)
    assert "TX <b>$k$</b>" in texts(awkward.folder / "figures/sequence-5-odd.svg")
    assert "$price$, at the TX" in texts(awkward.folder / "figures/beliefs-5-odd.svg")
    with (awkward.folder / "rates.csv").open(encoding="utf-8", newline="") as file:
        assert {"<script>", "$x", "$x$", "'=1+1"} <= {row["scheme"] for row in csv.DictReader(file)}
    print_summary(awkward)
    printed = capsys.readouterr().out
    assert all(f"\n{name} " in printed for name in hostile)


@pytest.mark.slow
def test_the_command_draws_the_same_bytes_from_a_copy_and_is_quiet_with_no_home(awkward, tmp_path):
    copy = shutil.copytree(
        awkward.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("figures", "*.html")
    )
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nlines.linewidth: 9\nsavefig.bbox: tight\n")
    # Nobody, not even root, can make a folder inside a file.
    env = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL"))}
    env["HOME"] = str(tmp_path / "matplotlibrc" / "home")
    command = [sys.executable, "-m", "bpnet", "report", "copy"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "Report: copy/report.html\n")
    before, after = drawn(awkward.folder), drawn(copy)
    assert [name for name in before if before[name] != after[name]] == []


def test_one_link_of_an_own_problem_with_no_rate_at_all(run):
    settings = dict(matplotlib.rcParams)
    problem = bpnet.Problem(candidates=[[0.0], [1.0]], mixing=np.zeros((1, 1, 1, 1)), noise=1.0)
    scenario = {"drops": 2, "utility": {"kind": "log"}}
    results = run(scenario, report=True, problem=problem, schemes=["exhaustive", "gaussian"])
    page = (results.folder / "report.html").read_text("utf-8")
    assert "1 link · 2 drops of 1 slot" in page
    assert "exhaustive&#39; starved 2 link(s)" in page
    assert "has no positions" in page
    assert not re.search(r"\b(nan|inf|None)\b", page.partition("<pre>")[0])
    assert dict(matplotlib.rcParams) == settings


def test_a_network_of_thousands_gives_a_small_page(run):
    results = run("city", report=True, set={"network.links": 2000, "slots": 1}, schemes=["reuse-1"])
    page = (results.folder / "report.html").read_text("utf-8")
    assert "2,000 of 2,000 on" in page
    assert "No scheme sent a frame" in page
    assert len(page) < 200_000


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("scenario.toml", "drops = -1", "scenario.toml is missing or damaged"),
        ("schemes/0-reuse-1/slots.npz", "", "slots.npz is missing or damaged"),
        ("summary.json", json.dumps({"format": 1, "schemes": {}}), "If a file in it was changed"),
        ("summary.json", json.dumps({"format": 2}), "Upgrade"),
    ],
)
def test_a_damaged_folder_is_refused_and_keeps_its_page(femto, tmp_path, file, content, message):
    copy = shutil.copytree(femto.folder, tmp_path / "copy")
    (copy / file).write_text(content)
    with pytest.raises(bpnet.InputError, match=message):
        write_report(bpnet.Results(copy))
    assert drawn(copy) == drawn(femto.folder)
