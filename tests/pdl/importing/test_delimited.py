"""Texts in which a quick parser would find other numbers than the lines hold."""

import io
from pathlib import Path

import numpy as np
import pytest

from pdl.importing.columns import Column, FileSpec
from pdl.importing.delimited import csv_blocks

CASES = {
    "uneven spaces": ("5  1  2 3 9\n4 5 6  7  8\n", [1, -1], [[5, 9], [4, 8]]),
    "a quote never closed": ('a,b,note\n1,5,"x\n3,4,y\n', [1, 2], [[1, 5], [3, 4]]),
    "a note of two lines": ('a,b,note\n1,5,"x\ny"\n3,4,z\n', [1, 2], [[1, 5], [3, 4]]),
    "a comment": ("7,5,3,4\n# was,9,then,lost\n8,6,3,4\n", [2], [[5], [6]]),
    "a numbered header again": ("0,1,2,3\n7,5,3,4\n0,1,2,3\n8,6,3,4\n", [2], [[5], [6]]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_numbers_are_those_of_the_lines(case):
    text, places, expected = CASES[case]
    spec = FileSpec("*", {f"u_{place}": Column(place) for place in places})
    blocks = csv_blocks(io.StringIO(text), spec, Path("log.csv"))
    np.testing.assert_array_equal(np.vstack(list(blocks)), expected)


@pytest.mark.parametrize("ending", ["", "# a note, so that the careful parser reads it\n"])
def test_a_name_may_be_padded_with_zero_bytes(ending):
    spec = FileSpec("*", {"u": Column("u"), "joint": Column("name", labels=("hip", "knee"))})
    blocks = csv_blocks(io.StringIO(f"name,u\nhip,1\nknee\0\0,2\n{ending}"), spec, Path("log.csv"))
    np.testing.assert_array_equal(np.vstack(list(blocks)), [[1, 0], [2, 1]])
