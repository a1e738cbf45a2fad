import numpy as np
import pytest
from hypothesis import given, strategies as st

from bpnet.results.writing import csv_files
from bpnet.results.writing.csv_files import write_csv

NUMBERS = st.tuples(st.integers(0, 2**63 - 1), st.integers(0, 101), st.integers(-9, 9), st.floats())


@given(st.lists(st.tuples(st.text(st.characters(codec="utf-8")), st.lists(NUMBERS, max_size=8)), max_size=3))
def test_it_gives_the_bytes_of_the_plain_writer(tmp_path_factory, blocks):
    folder, header = tmp_path_factory.getbasetemp(), ["=a", "b,", "c", "d", "e", "f", "g"]
    columns = [
        (text, *(np.array([row[k] for row in rows]) for k in range(4)), 7, text) for text, rows in blocks
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_files, "_ROWS_AT_ONCE", 3)
        csv_files.write_long_csv(folder / "long.csv", header, columns)
    write_csv(folder / "plain.csv", header, ((text, *row, 7, text) for text, rows in blocks for row in rows))
    assert (folder / "long.csv").read_bytes() == (folder / "plain.csv").read_bytes()
