import gzip
import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

from bpnet.errors import InputError
from bpnet.files import containers
from bpnet.files.gains import GainFormat, read_gains

STACK = np.arange(1.0, 19.0).reshape(2, 3, 3)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_mat73(path, variables):
    """As MATLAB does: a 512-byte header, values column by column under reversed axes, complex as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value)
            stored = array.ravel(order="F").reshape(array.shape[::-1])
            if np.iscomplexobj(stored):
                stored = stored.view([("real", float), ("imag", float)])
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "g.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "g.h5": save_hdf5,
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
}


@pytest.fixture(params=WRITERS)
def read_saved(request, tmp_path):
    def read(variables, **form):
        WRITERS[request.param](tmp_path / request.param, variables)
        return read_gains(tmp_path / request.param, GainFormat(**form)).values

    return read


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_the_one_matrix_is_found_and_keeps_its_orientation(read_saved):
    assert_array_equal(read_saved({"noise": 0.1, "power": np.ones(3), "G": STACK[0]}), STACK[:1])
    assert_array_equal(read_saved({"G": STACK[0].T.astype(np.int16)}, rows="tx"), STACK[:1])


def test_instances_may_be_on_the_first_or_the_last_axis(read_saved):
    assert_array_equal(read_saved({"G": STACK}), STACK)
    assert_array_equal(read_saved({"G": np.dstack(list(STACK))}, first=2), STACK[:, :2, :2])


def test_a_cube_follows_the_stated_axis(read_saved):
    cube = STACK[:, :2, :2]
    assert_array_equal(read_saved({"G": np.dstack(list(cube))}, stack="last"), cube)
    assert_array_equal(read_saved({"G": cube}, stack="first"), cube)


def test_several_matrices_need_a_name(read_saved):
    variables = {"A": STACK[0], "B": STACK[1]}
    with pytest.raises(InputError, match=r"several variables.*--variable NAME.*'A' \(3 x 3\), 'B'"):
        read_saved(variables)
    assert_array_equal(read_saved(variables, variable="B"), STACK[1:])


@pytest.mark.parametrize(
    ("variables", "form", "cause"),
    [
        ({"H": STACK * 1j}, {}, "complex.*amplitudes"),
        ({"G": STACK[0, :2]}, {}, r"shape \(2, 3\), which is not a square"),
        ({"G": STACK * np.nan}, {}, "element .*NaN"),
        ({"G": -STACK}, {}, "--unit db"),
        ({"G_dB": STACK}, {}, "'G_dB' says dB"),
        ({"G": STACK}, {"variable": "H"}, "no variable 'H'"),
        ({"G": STACK}, {"stack": "last"}, "not on the last axis"),
        ({"G": STACK}, {"columns": ("a", "b", "c")}, "does not apply"),
        ({}, {}, "no arrays"),
    ],
)
def test_refusals_name_the_cause(read_saved, variables, form, cause):
    with pytest.raises(InputError, match=cause):
        read_saved(variables, **form)


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_a_matlab_cube_is_ambiguous(tmp_path, name):
    WRITERS[name](tmp_path / name, {"G": np.ones((3, 3, 3))})
    with pytest.raises(InputError, match="--stack last"):
        read_gains(tmp_path / name)


@pytest.mark.parametrize(("value", "cause"), [(csc_array(np.eye(2)), r"full\(G\)"), ({"G": 1}, "'struct'")])
def test_other_matlab_classes_are_refused(tmp_path, value, cause):
    savemat(tmp_path / "g.mat", {"G": value})
    with pytest.raises(InputError, match=cause):
        read_gains(tmp_path / "g.mat")


def test_mat_version_4(tmp_path):
    savemat(tmp_path / "g.mat", {"G": STACK[0]}, format="4")
    assert_array_equal(read_gains(tmp_path / "g.mat").values, STACK[:1])


def test_npy_is_known_by_its_content(read):
    assert_array_equal(read(npy(np.asfortranarray(STACK.astype(">f4")))).values, STACK)
    assert_array_equal(read(gzip.compress(npy(STACK))).values, STACK)


def test_pickles_are_never_loaded(read, tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    for content in (pickle.dumps(Touch()), npy(np.full((2, 2), Touch()))):
        with pytest.raises(InputError, match="never loaded"):
            read(content)
    assert not (tmp_path / "loaded").exists()


def test_huge_declared_shapes_are_refused_unread(read, tmp_path):
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
    )
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("G.npy", header.getvalue())
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file.create_dataset("G", (10**6, 10**6), "f8", chunks=(10, 10))
    for content in (header.getvalue(), archive.getvalue(), (tmp_path / "g.h5").read_bytes()):
        with pytest.raises(InputError, match="over the limit of 25,000,000"):
            read(content)


def test_a_mat_file_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "ARRAY_LIMIT_BYTES", 10_000)
    WRITERS["v7.mat"](tmp_path / "g.mat", {"G": np.ones((100, 100))})
    with pytest.raises(InputError, match="over the limit"):
        read_gains(tmp_path / "g.mat")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, save, name):
    WRITERS[name](tmp_path / name, {"G": STACK})
    whole = (tmp_path / name).read_bytes()
    for length in np.linspace(0, len(whole) - 8, 20, dtype=int):
        with pytest.raises(InputError):
            read_gains(save(whole[:length], name))


def test_a_mat_file_with_an_unknown_number_type_does_not_crash_scipy(read):
    file = io.BytesIO()
    savemat(file, {"G": STACK})
    content = bytearray(file.getvalue())
    content[-STACK.nbytes - 8] = 200
    with pytest.raises(InputError, match="unknown parts"):
        read(content)
