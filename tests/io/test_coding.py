"""A coding gives every table the same columns."""

import json
from io import StringIO

import numpy as np
import pytest

from fuzzyjax.io import Coding, read_table


def read(text):
    return read_table(StringIO(text))


@pytest.fixture
def coding():
    return Coding.learn(read("region,x\nsouth,1\neast,2\nnorth,3\n"), ["X", "region"])


def test_another_table_gets_the_same_columns(coding):
    assert coding.names == ("x", "region=north", "region=south")
    assert coding.apply(read("X,Region\n5,south\n6,east\n")).tolist() == [[5, 0, 1], [6, 0, 0]]


def test_an_unseen_level_is_refused(coding):
    with pytest.raises(ValueError, match=r"line 3, column 'region'.*'nort'.*mean 'north'"):
        coding.apply(read("x,region\n5,south\n6,nort\n"))


def test_a_missing_level_is_not_the_baseline(coding):
    table = read("x,region\n5,\n")
    with pytest.raises(ValueError, match="line 2, column 'region': missing"):
        coding.apply(table)
    np.testing.assert_array_equal(coding.apply(table, allow_missing=True), [[5, np.nan, np.nan]])


def test_numbers_can_be_levels():
    table = read("rooms\n1\n2\n3+\n")
    with pytest.raises(ValueError, match=r"line 4.*'3\+' is not a number"):
        Coding.learn(table, ["rooms"]).apply(table)
    assert Coding.learn(table, ["rooms"], categorical=["rooms"]).names == ("rooms=2", "rooms=3+")


@pytest.mark.parametrize(("count", "message"), [(1, "two levels"), (101, "limit of 100")])
def test_the_number_of_levels_is_limited(count, message):
    with pytest.raises(ValueError, match=message):
        Coding.learn(read("id\n" + "".join(f"s{n}\n" for n in range(count))), ["id"])


def test_a_repeated_input_is_refused():
    with pytest.raises(ValueError, match="'x' is given 2 times"):
        Coding.learn(read("x\n1\n"), ["x", "X"])


def test_json_round_trip(coding):
    assert Coding.from_dict(json.loads(json.dumps(coding.to_dict()))) == coding


@pytest.mark.parametrize(
    "data",
    [None, {}, {"columns": "x", "levels": {}}, {"columns": ["x"], "levels": {"y": ["a", "b"]}}],
)
def test_foreign_data_is_not_a_coding(data):
    with pytest.raises(ValueError, match="not a coding"):
        Coding.from_dict(data)
