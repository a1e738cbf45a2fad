import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpnet.errors import Caution, InputError
from bpnet.files.gains import GainFormat, read_users_by_stations

HEARD = np.array([[-71, 0, 0], [-78, -93, 0], [0, -69, -95], [0, 0, 0], [0, -88, -74]])
TRUE = np.where(HEARD, 10 ** (HEARD / 10), 0)


@pytest.fixture
def users(save):
    def read(level_db, unit="db", **form):
        values = {"db": level_db, "loss-db": -level_db, "linear": 10 ** (level_db / 10)}[unit]
        rows = (",".join(f"{value:.12g}" for value in row) for row in values)
        return read_users_by_stations(save("\n".join(["ap1,ap2,ap3", *rows])), GainFormat(unit=unit, **form))

    return read


@pytest.mark.parametrize("unit", ["db", "loss-db", "linear"])
@pytest.mark.parametrize("floor", [-150, -156.5, -174, -200, -255, -300, -999])
def test_a_deep_floor_is_not_heard(users, unit, floor):
    gains = users(np.where(HEARD, HEARD, floor), unit)
    assert_allclose(gains.values, [TRUE])
    assert "not heard" in gains.note and not isinstance(gains.note, Caution)


@pytest.mark.parametrize("floor", [-100, -110, -128, -140])
def test_a_shallow_floor_is_a_warning_until_the_user_decides(users, floor):
    level = np.where(HEARD, HEARD, floor)
    assert isinstance(note := users(level).note, Caution) and f"network.floor = {floor}" in note
    assert_allclose(users(level).values, [10 ** (level / 10)])
    assert_allclose(users(level, missing="zero").values, [TRUE if floor < -100 else 10 ** (level / 10)])
    assert_allclose(users(level, floor=floor).values, [TRUE])
    assert_allclose(users(level, "loss-db", floor=-floor).values, [TRUE])
    assert not isinstance(users(level, floor=-np.inf).note, Caution)


@pytest.mark.parametrize("digits", [0, 2])
@pytest.mark.parametrize("weakest", [-110, -160, -260])
def test_true_weak_gains_are_kept(users, digits, weakest):
    level = np.random.default_rng(1).uniform(weakest, -60, (200, 3)).round(digits)
    gains = users(level, missing="zero")
    assert_allclose(gains.values, [10 ** (level / 10)])
    assert "floor" not in gains.note.partition(".csv")[2]


@pytest.mark.parametrize("text", ["-60,-130,-130\n-130,-62,-130\n-130,-130,-65", "-160,-200\n-200,-161"])
def test_equal_cross_gains_of_an_example_are_kept(read, text):
    gains = read(text, unit="db", missing="zero")
    assert gains.values.all() and not isinstance(gains.note, Caution)


def test_pairs_have_floors_too(read):
    assert_allclose(read("-60,-200\n-200,-70", unit="db").values, [[[1e-6, 0], [0, 1e-7]]])
    assert read("-60,-200\n-200,-70", unit="db", floor=-np.inf).values.all()
    own = read("-60,-90\n-80,-200", unit="db")
    assert own.values[0, 1, 1] == pytest.approx(1e-20, abs=0) and isinstance(own.note, Caution)
    with pytest.raises(InputError, match=r"line 2, column 2.*needs its own gain.*network.floor = -inf"):
        read("-60,-90\n-80,-200", unit="db", floor=-200)


def test_a_floor_stays_out_of_the_mean_of_a_list(read):
    gains = read("tx,rx,gain\n1,1,-50\n1,1,-250\n2,2,-60\n1,2,-250", unit="db")
    assert_allclose(gains.values, [[[1e-5, 0], [0, 1e-6]]])


@pytest.mark.parametrize(("usual", "rare"), [(-200, -999), (-999, -200), (-174, -999)])
def test_a_file_may_have_two_floors(users, usual, rare):
    level = np.where(HEARD, HEARD, usual)
    level[3, 0] = rare
    assert_allclose(users(level).values, [TRUE])


def test_a_floor_in_a_small_table_is_never_silent(users):
    assert users(np.array([[-70, -174, -174], [-174, -174, -174]])).values.sum() == pytest.approx(
        1e-7, 1e-12, 0
    )
    assert isinstance(users(np.array([[-70, -90, -174], [-99, -80, -174]])).note, Caution)


def test_equal_strong_gains_do_not_hide_a_floor(users):
    level = np.array([[-70, -70, -70]] * 4 + [[-65, -60, -200]])
    assert users(level).values[0, -1, -1] == 0
