import numpy as np
import pytest

GAINS = [[15.0, 14.0], [1.0, 3.0]]
"""Together, the links get 1 and log2(2.5) = 1.32. Alone, they get 4 and 2."""


def scores(results, link):
    shown = results.sample("benefit")["shown"]
    return next(each["values"] for each in shown if (each["name"], each["link"]) == ("scores", link))


@pytest.mark.parametrize(("hedge", "kept"), [(0.0, 1.0), (0.5, 0.75)])
def test_a_worked_round(run_cells, hedge, kept):
    """A hedging RX gives its own TX's silence, when neighbours are harmless, the share hedge / 2."""
    options = {"least_step": 0.5, "most_step": 0.5, "hedge": hedge}
    results = run_cells(GAINS, "benefit", utility={}, schemes__benefit=options)
    for link, (own, harm) in enumerate([(1, 2 - np.log2(2.5)), (np.log2(2.5), 3)]):
        assert np.diff(scores(results, link)) == pytest.approx(0.5 * (own - kept * harm))
    assert results.choices("benefit").tolist() == [[[1, 0]]]


def test_scores_last_from_slot_to_slot(run_cells):
    """In slot 1 nothing is heard, and the TXs go on from what they had."""
    results = run_cells(GAINS, "benefit", slots=3, utility={}, channel__outages=[{"slots": [1, 1]}])
    assert results.choices("benefit").tolist() == [[[1, 0]] * 3]


def test_a_tx_that_has_heard_nothing_serves_its_own_users(run_cells):
    assert run_cells(GAINS, "benefit", channel__loss=1).choices("benefit").all()
