from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.loading import load_study
from bpnet.study.progress import Listener
from bpnet.trials.ranking.best_settings import SHIPPED_FILE, read_settings
from bpnet.trials.ranking.cases import WITH_OVERHEAD, search_case
from bpnet.trials.ranking.leaderboard import Comparisons
from bpnet.trials.ranking.plans import unless_refused, works_of
from bpnet.trials.ranking.run import DEFAULT_FIELD
from bpnet.trials.ranking.search import BITS, PERIOD, RATE, ROUNDS, axes_of

KNOWN = read_settings(SHIPPED_FILE)


def test_every_setting_is_one_that_the_search_can_reach():
    for name in WITH_OVERHEAD:
        case = search_case(name, quick=False)
        for scheme, found in KNOWN[name].items():
            axes = {axis.key: axis.values for axis in axes_of(case, SHIPPED[scheme])}
            assert all(value in axes[key] for key, value in found.settings.items()), (name, scheme)


def test_a_shipped_protocol_has_settings_unless_it_refuses_the_case(tmp_path):
    comparisons = Comparisons(tmp_path, Listener(), KNOWN, quick=False)
    for case in WITH_OVERHEAD:
        for name, protocol in DEFAULT_FIELD.items():
            if protocol.rounds and name not in KNOWN[case]:
                search = unless_refused(comparisons.search(case, name, protocol))
                assert not list(works_of(search, lambda refusal: ())), f"Tune {name} on {case}."


def test_femto_air_lists_each_scheme_at_its_best():
    study = load_study("femto-air")
    assert {"glance", "flashlinq", "accord", "gaussian"} < set(study.scenario.schemes)
    for scheme in (each for each in study.schemes if each.rounds and each.name in DEFAULT_FIELD):
        conditions, best = study.task(scheme).conditions, KNOWN["femto-air"][scheme.name].settings
        listed = {
            ROUNDS: scheme.rounds,
            PERIOD: conditions.every_slots,
            BITS: conditions.precision_bits,
            RATE: conditions.air.control_mbps,
        }
        assert listed | scheme.options == scheme.protocol.settings({}) | best
