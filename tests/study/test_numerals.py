"""One reading of numbers serves study files and cells."""

import numpy as np
import pytest

from latentpower.study.numerals import label_key, lone_readings, read_number


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1,500", [1.5, 1500]),
        ("1.500", [1.5]),
        ("0,125", [0.125]),
        ("1,5", [1.5]),
        ("1,500.5", [1500.5]),
        ("1.500,5", [1500.5]),
        ("1 500", [1500]),
        ("\u2212020", [-20]),
        ("1_000", []),
        ("1,2,3", []),
        ("inf", []),
        ("1e999", []),
    ],
)
def test_a_lone_numeral(text, readings):
    assert lone_readings(text) == readings


def test_labels_are_the_same_only_if_they_surely_are():
    assert len({label_key(label) for label in (1, "1.0", "1,0", " Yes", True)}) == 1
    assert len({label_key(label) for label in ("1", "1,000", "1000")}) == 3


def test_a_number_is_among_the_readings_of_each_way_to_write_it():
    rng = np.random.default_rng(1)
    for _ in range(300):
        places = rng.integers(5)
        number = round(rng.normal() * 10.0 ** rng.integers(7), places)
        english = f"{number:,.{places}f}"
        german = english.translate(str.maketrans(".,", ",."))
        assert read_number(english, ".") == read_number(german, ",") == number
        assert number in lone_readings(english)
