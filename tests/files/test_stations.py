import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpnet.errors import Caution, InputError
from bpnet.files.gains import GainFormat, read_users_by_stations

LOSS = np.array([[88, 109.5], [94.5, 104], [106, 91.5]])


def table(header, *extra):
    """The columns `a` and `b` of each row's template are the stations."""
    rows = (row.format(a=a, b=b) for row, (a, b) in zip(extra, LOSS, strict=True))
    return "\n".join([header, *rows])


@pytest.fixture
def users(save):
    return lambda text, **form: read_users_by_stations(save(text), GainFormat(**{"unit": "loss-db", **form}))


@pytest.mark.parametrize(
    "other",
    ["x_m", "X (m)", "LONGITUDE", "lat", "FloorID", "floor", "TIMESTAMP", "time_s", "ECoord", "pos_z"],
)
@pytest.mark.parametrize(
    "stations",
    ["bs1,bs2", "WAP001,WAP002", "101,205", "RSSI A,RSSI B", "00:1a:2b:3c:4d:5e,f0:9f:c2:00:11:aa"],
)
def test_other_quantities_are_left_out_and_named(users, other, stations):
    first = table(f"{other},{stations}", "42,{a},{b}", "42,{a},{b}", "75,{a},{b}")
    last = table(f"{stations},{other}", "{a},{b},42", "{a},{b},42", "{a},{b},75")
    for text in (first, last)[: 1 if stations[0] == "1" else 2]:
        gains = users(text)
        assert_allclose(gains.values, [10 ** (-LOSS / 10)])
        assert repr(other) in gains.note.partition("Left out")[2]


@pytest.mark.parametrize(
    "text",
    [
        table("north,south", *["{a},{b}"] * 3),
        table("macro,pico1", *["{a},{b}"] * 3),
        table("library,lab2", *["{a},{b}"] * 3),
        table("room1,room2", *["{a},{b}"] * 3),
        table("time,bs1,bs2", *["09:00:01,{a},{b}"] * 3),
        table("location,date,b3001,b3002", *["O02,10-18-2016 11:15:21,{a},{b}"] * 3),
        table("bs1,bs2,USERID,serving", "{a},{b},2,bs1", "{a},{b},2,bs1", "{a},{b},5,bs2"),
        table("x,y,bs1,bs2\nm,m,dB,dB", *["42.5,61,{a},{b}"] * 3),
        table("time,room,bs1,bs2", "9:00,hall,{a},{b}", "9:01,lab,{a},{b}", "9:02,,{a},{b}"),
        table("# bs1,bs2,x,y", *["{a},{b},42.5,61"] * 3),
        table("# x,y,bs1,bs2\n# made in May", *["42.5,61,{a},{b}"] * 3),
        table("x,y,bs1,bs2\nSurvey of May", *["42.5,61,{a},{b}"] * 3),
        "station,alice,u1,u2\nbs1,88,94.5,106\nbs2,109.5,104,91.5",
        table("gNB_A1,gNB_B1", *["{a},{b}"] * 3),
        table("site1_alpha,site1_beta", *["{a},{b}"] * 3),
        table("x,y,bs1,bs2\n,m,-,-", *["42.5,61,{a},{b}"] * 3),
        "name,u1,u2,u3\nx,1.5,2,3\nbs1,88,94.5,106\nbs2,109.5,104,91.5",
        "location,u1,u2,u3\nbs1,88,94.5,106\nbs2,109.5,104,91.5",
    ],
)
def test_stations_are_found_among_labels(users, text):
    assert_allclose(users(text).values, [10 ** (-LOSS / 10)])


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("humidity,bs1,bs2", "'humidity'"),
        ("bs1_x,bs1,bs2", "'bs1_x'"),
        ("dist1,bs1,bs2", "'dist1'"),
        ("sector,bs1,bs2", "'sector'"),
        ("x,north,south", "'north', 'south'"),
        ("x,y,z", "'x', 'y', 'z'"),
    ],
)
def test_columns_of_two_kinds_are_refused_by_name(users, header, named):
    text = table(header, "61.5,{a},{b}", "42,{a},{b}", "75,{a},{b}")
    with pytest.raises(InputError, match=f"the columns {named} may be stations.*network.stations"):
        users(text)
    assert_allclose(users(text, stations=header.split(",")[1:]).values, [10 ** (-LOSS / 10)])
    assert users(text, stations="*").values.shape == (1, 3, 3)


def test_without_headings_the_values_tell_and_positions_choose(users):
    text = "1.5,-88,-109.5\n20.25,-94.5,-104\n-3.5,-106,-91.5"
    with pytest.raises(InputError, match="the columns '1' may be stations"):
        users(text, unit="db", missing="zero")
    assert_allclose(users(text, unit="db", stations=[2, 3]).values, [10 ** (-LOSS / 10)])


def test_a_pattern_or_a_list_chooses_the_stations(users):
    text = table("ue,rsrq,PCI_1,PCI_7", *["u1,12,{a},{b}"] * 3)
    assert_allclose(users(text, stations="pci_*").values, [10 ** (-LOSS / 10)])
    assert_allclose(users(text, stations=["PCI_7", "PCI_1"]).values, [10 ** (-LOSS[:, ::-1] / 10)])
    with pytest.raises(InputError, match=r"named 'bs\*'.*choose from 'ue', 'rsrq'"):
        users(text, stations="bs*")
    with pytest.raises(InputError, match="rows are transmitters"):
        users(text, stations="pci_*", rows="tx")


def test_stations_are_never_ignored(users, read):
    with pytest.raises(InputError, match=r"network\.stations does not apply"):
        users("[[60, 70]]", stations="*")
    with pytest.raises(InputError, match=r"network\.stations does not apply"):
        read("1,2\n3,4", stations="*")


def test_losses_under_headings_without_a_pattern_are_a_warning(users):
    text = table("Breite,Nord,Sued", "48.1,{a},{b}", "48.2,{a},{b}", "48.3,{a},{b}")
    assert isinstance(note := users(text).note, Caution) and "'Breite', 'Nord', 'Sued'" in note
    assert not isinstance(users(text, stations=["Nord", "Sued"]).note, Caution)


def test_rows_of_stations_must_be_of_one_kind_too(users):
    with pytest.raises(InputError, match="'w' may be neither stations nor users"):
        users("name,u1,u2\nw,88.5,94\nx,70.5,99\ny,100.5,71", rows="tx")
    note = users("name,u1,u2\nhumidity,48.5,44\nbs1,70.5,99\nbs2,100.5,71", rows="tx").note
    assert isinstance(note, Caution) and "'humidity' may be neither" in note
