"""Text is cut into the cells that were written."""

import random

import pytest

from casequal import InputError
from casequal.io.tables.delimited import read_delimited


def test_ragged_rows_are_padded():
    rng = random.Random(0)
    for _ in range(1500):
        widths = [rng.choice([0, 1, 2, 3, 12, 40]) for _ in range(rng.randint(1, 40))]
        rows = [[rng.choice(["", "", "1", "2.5"]) for _ in range(width)] for width in widths]
        rows = [["sep=", ""], *rows, ["1", "2"]]
        cells = read_delimited("\n".join(map(",".join, rows)).encode(), "t.csv", "utf-8").cells
        assert cells.tolist() == [row + [""] * (max(2, *widths) - len(row)) for row in rows]


def test_a_quote_that_is_never_closed_is_refused_with_its_row():
    with pytest.raises(InputError, match="t.csv: .*the quote in row 3 is never closed"):
        read_delimited(b'time,flow\n0,1\n1,"2\n2,3\n', "t.csv", None)
