import itertools
import math
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pytest

import bpnet
from bpnet.errors import RunError
from bpnet.scenario.shipped import shipped_cases
from bpnet.trials.ranking.axes import BITS, PERIOD, RATE, ROUNDS, SENSING, axes_of
from bpnet.trials.ranking.cases import load_case
from bpnet.trials.ranking.plans import works_of
from bpnet.trials.ranking.search import SettingsSearch

FEMTO = load_case(shipped_cases()["femto-air"], {})
FLASHLINQ = bpnet.protocol("flashlinq")
FRAGILE = """
from bpnet.protocols.reference.yielding import FLASHLINQ

class FragileTx(FLASHLINQ.tx):
    def start(self):
        assert self.rounds == {rounds}, "needs other rounds"
        super().start()

protocol = FLASHLINQ.changed(tx=FragileTx, rounds=5)
"""


@dataclass
class ClosedForm:
    """An entrant whose rate is a formula of its settings and its first drop."""

    formula: object
    case: object = field(default_factory=lambda: FEMTO)
    given: dict = field(default_factory=dict)
    played: list = field(default_factory=list)

    def on(self, case, budget):
        return replace(self, case=case)

    def play(self, settings):
        self.played.append(settings)
        rates = np.array([[self.formula(settings, self.case.drops[0])]])
        (run,) = yield [lambda then: then(SimpleNamespace(rates=rates))]
        return run


def with_options(**options):
    return bpnet.Protocol(FLASHLINQ.tx, FLASHLINQ.rx, options=options)


def searched(entrant, protocol):
    found = []
    plan = SettingsSearch(entrant, protocol, print).plan()
    assert not list(works_of(plan, lambda result: found.append(result) or ()))
    return found[0]


@pytest.mark.parametrize("fading_slots", [5, 50, 2000])
def test_the_search_finds_what_enumeration_does(fading_slots):
    def delivered(settings, drop=0):
        """More rounds pay only together with a longer period."""
        took_ms = settings[ROUNDS] * (0.1 + 0.4 * settings[BITS] / settings[RATE])
        heard = math.exp(-((settings[RATE] / 60) ** 4) - 4 / settings[BITS] ** 2)
        fresh = 1 / (1 + settings[PERIOD] / fading_slots)
        return max((1 - 0.5 / settings[ROUNDS]) * heard * fresh * (1 - took_ms / settings[PERIOD]), 1e-9)

    axes = {key: axis.values for key, axis in axes_of(FEMTO, with_options()).items()}
    best = max(
        delivered(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())
    )
    assert searched(ClosedForm(delivered), with_options()).score == pytest.approx(best, rel=0.003)


def test_it_finds_options_that_pay_only_together_and_keeps_idle_ones_at_their_defaults():
    def rate(settings, drop):
        return {(False, "a"): 2.0, (True, "c"): 3.0}.get((settings["on"], settings["law"]), 1.0)

    protocol = with_options(
        on=bpnet.Option(False), law=bpnet.Option("a", choices=("a", "b", "c")), idle=bpnet.Option(1.0)
    )
    ideal = load_case("femto-onoff", {})
    first, second = ClosedForm(rate, ideal), ClosedForm(rate, ideal)
    assert searched(first, protocol).settings == {"on": True, "law": "c"}
    searched(second, protocol)
    assert first.played == second.played


def test_settings_that_were_only_lucky_are_not_kept():
    lucky_drop = FEMTO.for_search()[0].drops[0]

    def rate(settings, drop):
        return 1.0 if settings["level"] == 3 else 2.0 if drop == lucky_drop else 0.5

    entrant = ClosedForm(rate, given={"level": 3})
    assert searched(entrant, with_options(level=bpnet.Option(1))).settings["level"] == 3
    assert len(entrant.played) <= FEMTO.rules.trials + 2


@pytest.mark.parametrize(
    ("name", "option", "values"),
    [
        ("on", bpnet.Option(True), [False, True]),
        ("law", bpnet.Option("b", choices=("a", "b", "c")), ["a", "b", "c"]),
        ("file", bpnet.Option("weights.npz"), ["weights.npz"]),
        ("plans", bpnet.Option(3, least=1, most=16), [1, 2, 3, 6, 12, 16]),
        ("share", bpnet.Option(0.7, above=0, most=1), [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0]),
        ("gap_db", bpnet.Option(0.0, least=0, below=9), [0.0, 3.0, 6.0]),
        ("u", bpnet.Option(math.inf, above=0), [math.inf]),
    ],
)
def test_an_option_is_searched_within_its_declared_range(name, option, values):
    assert axes_of(FEMTO, with_options(**{name: option}))[name].values == values


@pytest.mark.parametrize(
    ("scenario", "protocol", "keys"),
    [
        ("femto-air", "glance", {ROUNDS, PERIOD, BITS, RATE}),
        ("femto-air", "dcf", {SENSING, BITS, RATE}),
        ("wifi-flats", "glance", {ROUNDS, PERIOD, BITS}),
        ("wifi-flats", "dcf", {SENSING, BITS}),
        ("cells-muting", "benefit", {ROUNDS, PERIOD}),
        ("cells-muting", "controller", set()),
        ("femto-onoff", "accord", set()),
    ],
)
def test_no_setting_is_searched_that_changes_what_the_medium_charges(scenario, protocol, keys):
    protocol = bpnet.protocol(protocol)
    assert axes_of(load_case(scenario, {}), protocol).keys() == keys | protocol.options.keys()


def test_settings_at_which_a_node_fails_are_passed_over_and_told(tmp_path, capsys):
    changes = {"drops": 2, "slots": 10, "case.trials": 10}
    (tmp_path / "five.py").write_text(FRAGILE.format(rounds=5))
    found = bpnet.tune("femto-air", set=changes, schemes=[tmp_path / "five.py"], backend="local")
    assert found["five"]["rounds"] == 5
    assert "needs other rounds" in capsys.readouterr().err
    (tmp_path / "never.py").write_text(FRAGILE.format(rounds=0))
    with pytest.raises(RunError, match=r"(?s)'never' on femto-air, with .*rounds=5.*needs other rounds"):
        bpnet.tune("femto-air", set=changes, schemes=[tmp_path / "never.py"], backend="local")


def test_the_search_ends_where_scores_are_negative():
    def rate(settings, drop):
        return -1.0 if settings["on"] else -2.0

    summed = load_case("femto-onoff", {"utility.kind": "sum-rate", "utility.over_time": "fixed"})
    protocol = with_options(on=bpnet.Option(False), idle=bpnet.Option(1.0))
    assert searched(ClosedForm(rate, summed), protocol).settings == {"on": True}
