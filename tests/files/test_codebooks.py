import gzip
import io
import json

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from scipy.io import mmwrite, savemat

from bpnet.errors import InputError
from bpnet.files.scenario_tables import read_codebook

BOOK = np.array([[1, 0], [0.6, -0.8j], [0.5 + 0.5j, -0.5 + 0.5j]])
WORDS = [[str(entry) for entry in beam] for beam in BOOK]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5(file, matlab=False):
    with h5py.File(file, "w") as store:
        store["W"] = np.rec.fromarrays([BOOK.T.real, BOOK.T.imag], names="real,imag") if matlab else BOOK
        if matlab:
            store["W"].attrs["MATLAB_class"] = np.bytes_("double")


def workbook(file):
    book = openpyxl.Workbook()
    for row in [["beam", "a1", "a2"], *([i, *beam] for i, beam in enumerate(WORDS))]:
        book.active.append(row)
    book.save(file)


FILES = {
    "npy": saved(lambda file: np.save(file, BOOK)),
    "npz": saved(lambda file: np.savez(file, W=BOOK, angles=np.arange(3))),
    "mat": saved(lambda file: savemat(file, {"W": BOOK, "N": 2, "title": "DFT"})),
    "mat.gz": gzip.compress(saved(lambda file: savemat(file, {"W": BOOK}, format="4"))),
    "h5": saved(hdf5),
    "v73.mat": saved(lambda file: hdf5(file, matlab=True)),
    "mtx": saved(lambda file: mmwrite(file, BOOK)),
    "xlsx": saved(workbook),
    "json": json.dumps(WORDS),
    "records.json": json.dumps([{"a1": a, "a2": b} for a, b in WORDS]),
    "numpy.txt": saved(lambda file: np.savetxt(file, BOOK)),
    "octave": "# name: W\n# type: complex matrix\n# rows: 3\n# columns: 2\n"
    " (1,0) (0,0)\n (0.6,0) (0,-0.8)\n (0.5,0.5) (-0.5,0.5)\n",
    "german.csv": "Strahlen\na1;a2\n1;0\n0,6;-0,8i\n0,5+0,5i;-0,5+0,5i\n",
    "pandas.csv": ",0,1\n" + "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(WORDS)),
    "no-index.csv": "0,1\n" + "".join(f"{a},{b}\n" for a, b in WORDS),
    "typed.txt": "1, 0 # first\n3, -4j\n1 + j, -1+i\n",
}


@pytest.mark.parametrize("name", FILES)
def test_a_codebook_comes_in_every_format_of_gains(save, name):
    assert_allclose(read_codebook(save(FILES[name], f"book.{name}"), 2), BOOK, atol=1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(lambda file: savemat(file, {"W": BOOK.T})), "transpose"),
        (saved(lambda file: savemat(file, {"W": BOOK, "V": BOOK})), "'W', 'V'"),
        (saved(lambda file: np.save(file, BOOK))[:-9], "damaged"),
        ("1,0\n0.6,(0.8)", "line 2"),
        ("re,im\n1,0\n0,1", "a column for each antenna"),
        ("beam1,beam2\n1,1\n1,-1", "a row for each beam"),
        ("1,0\n1,oops\n0,1", "line 2.*'oops'"),
        ("oops,oops\n1,0\n0,1,1", "line 2"),
        ("1/sqrt(2),1/sqrt(2)\n1,0\n0,1", "starts with line 1"),
    ],
    ids=range(9),
)
def test_a_codebook_that_may_be_misread_is_refused(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_codebook(save(content, "book"), 2)
