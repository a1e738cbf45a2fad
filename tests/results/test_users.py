"""In cells, the results are the users'."""

import csv

import numpy as np
import pytest


def test_users_that_no_station_reaches_are_counted_and_left_out(run_cells, capsys):
    gains = [[[3, 0], [0, 0], [0, 15], [0, 0]], [[0, 1], [7, 0], [7, 0], [0, 0]]]
    results = run_cells(gains, "reuse-1", "central", drops=2, slots=2, report=True)
    assert results.user_rates("reuse-1").tolist() == [[2, 0, 4, 0], pytest.approx([1, 1.5, 1.5, 0])]
    assert results.rates("reuse-1").tolist() == [[2, 4], pytest.approx([3, 1])]
    entry = results.summary["schemes"]["reuse-1"]
    assert entry["geomean_rate"] == entry["net_geomean_rate"] == pytest.approx((8 * 2.25) ** (1 / 5))
    assert entry["percentiles"]["5"] == pytest.approx(np.percentile([2, 4, 1, 1.5, 1.5], 5))
    assert (entry["mean_sum_rate"], entry["mean_user_rate"]) == pytest.approx((5, 10 / 5))
    assert results.compare("central", "reuse-1", "percentile_5").value == 1
    assert (results.summary["users"], results.summary["unreached_users"]) == (4, 3)
    assert "No station reaches 1.5 of a drop's 4 users (3 in all" in results.summary["cautions"][0]
    assert "No station reaches 1.5" in capsys.readouterr().err
    with (results.folder / "users.csv").open() as file:
        rows = list(csv.reader(file))
    assert rows[0] == ["scheme", "drop", "user", "cell", "rate"]
    assert rows[2:4] == [["reuse-1", "0", "1", "-1", "0.0"], ["reuse-1", "0", "2", "1", "4.0"]]
    page = (results.folder / "report.html").read_text()
    assert "No station reaches" in page
    assert "nan" not in page.lower().replace("dominant", "")


def test_no_packet_waits_for_a_user_that_no_station_reaches(run_cells):
    results = run_cells(
        [[3], [0]], "reuse-1", slots=9, traffic={"arrival_mbps": 2}, utility={"over_time": "queue"}
    )
    arrived = results.array("reuse-1", "arrived").sum(axis=(0, 1))
    assert arrived[0] > arrived[1] == 0
