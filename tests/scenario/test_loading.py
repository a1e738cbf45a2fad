import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import bpnet
from bpnet.scenario import schema
from bpnet.scenario.loading import load_study
from bpnet.scenario.overrides import parse_settings

SMALL = "drops = 2\n\n[network]\nlinks = 3\n\n[radio]\npower_dbm = -3.5\n\n[schemes.gaussian]\nrounds = 2\n"


def write(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "study.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("drops", "dorps", "line 1: dorps is not a key here. Did you mean 'drops'?"),
        ("power_dbm", "power", "line 7: radio.power is not a key here. Did you mean 'power_dbm'?"),
        ("links = 3", "lnks = 3", "line 4: network.lnks is not a key here. Did you mean 'links'?"),
        ("[radio]", "[radoi]", "line 6: radoi is not a key here. Did you mean 'radio'?"),
        (
            "links = 3",
            'kind = "apartment"',
            "line 4: network.kind cannot be 'apartment'. Did you mean 'apartments'?",
        ),
        ("links = 3", 'kind = "gains"', "line 3: network.file is missing"),
        ("links = 3", "links = 0", "line 4: network.links should be greater than or equal to 1; it is 0."),
        ("links = 3", "links = true", "line 4: network.links should be a valid integer"),
        ("links = 3", "links = 10\nrows = 3\ncolumns = 3", "3 x 3 flats cannot hold 10 links"),
        ("links = 3", "links = 5000", "set network.edges_below_noise_db"),
        ("-3.5", "nan", "line 7: radio.power_dbm should be a finite number"),
        ("-3.5", "[1, 2]", "radio.power_dbm lists 2 values for 3 links"),
        ("= -3.5", "=\N{NO-BREAK SPACE}-3.5", "no-break spaces"),
        ("-3.5", "-3,5", "is not valid TOML"),
        ("rounds = 2", "dampng = 0", "line 9: 'gaussian' has no option 'dampng'. Did you mean 'damping'?"),
        ("rounds = 2", "damping = 1", "must be a number at least 0 and below 1, not 1"),
        ("rounds = 2", "u = inf", "Option 'u' of 'gaussian' must be"),
        ("rounds = 2", "rounds = 0", "must be a whole number at least 1"),
        ("gaussian", "gausian", "Did you mean 'gaussian'?"),
        ("[schemes.gaussian]\nrounds = 2", "", "nothing to run"),
        ("drops = 2", "format = 2", "has format 2"),
        ("drops = 2", "[trace]\nslots = [4]", "trace.slots names none"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cure(old, new, message, tmp_path):
    path = write(tmp_path, SMALL.replace(old, new))
    with pytest.raises(bpnet.InputError, match=re.escape(message)) as caught:
        load_study(path)
    assert str(caught.value).startswith(str(path))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("channel.los=0.1", "as changed by `set=`: channel.los is not a key here. Did you mean 'loss'?"),
        ("channel.loss=2", "as changed by `set=`: channel.loss should be less than or equal to 1"),
        ("schemes.gausian.rounds=2", "Did you mean 'gaussian'?"),
        ("seed.x=2", "seed is a value, not a table"),
        ("schemes=3", "schemes should be"),
        ("drops", "write it as KEY=VALUE"),
    ],
)
def test_a_bad_override_is_refused(setting, message):
    with pytest.raises(bpnet.InputError, match=re.escape(message)):
        load_study("femto-onoff", parse_settings([setting], "--set"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(encoding, tmp_path):
    clean = load_study(write(tmp_path, SMALL)).toml
    assert load_study(write(tmp_path, SMALL.replace("\n", "\r\n"), encoding)).toml == clean


def test_schemes_are_chosen_added_and_changed():
    settings = parse_settings(["schemes.exact.u=inf", "schemes.gaussian.interference=lognormal"], "--set")
    exact, gaussian = load_study("femto-subbands", settings, ["exact", "gaussian"]).schemes
    assert exact.options == {"u": float("inf"), "damping": 0.5}
    assert (gaussian.options["u"], gaussian.options["interference"]) == (5, "lognormal")


def test_paths_start_from_the_file_and_the_resolved_scenario_works_from_anywhere(tmp_path):
    (tmp_path / "gains.csv").write_text("1e-8,1e-10\n1e-11,2e-8\n")
    study = load_study(write(tmp_path, '[network]\nkind = "gains"\nfile = "gains.csv"\n[schemes.exact]\n'))
    assert load_study(tomllib.loads(study.toml)).toml == study.toml


def sections(model, prefix=""):
    for name, field in model.model_fields.items():
        inner = [field.annotation, *get_args(field.annotation)]
        tables = [each for each in inner if isinstance(each, type) and issubclass(each, schema.Section)]
        for table in tables:
            yield from sections(table, f"{prefix}{name}.")
        if not tables:
            yield prefix + name, field


def test_the_reference_lists_exactly_the_keys_and_defaults_of_the_schema():
    text = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text()
    documented = set()
    for key, default in re.findall(r"^\| `([\w.]+)` \| ([^|]*) \|", text, re.MULTILINE):
        value = re.fullmatch(r"`(.*)`", default)
        documented.add((key, str(tomllib.loads(f"v = {value[1]}")["v"]) if value else None))
    declared = {
        (
            key,
            None
            if field.is_required() or field.default_factory or field.default is None
            else str(field.default),
        )
        for key, field in sections(schema.Scenario)
    }
    assert documented == declared
