"""Columns become the right numbers and labels, or an error that names the cell."""

from io import BytesIO, StringIO

import numpy as np
import polars as pl
import pytest

from fuzzyjax.io import TableWarning, read_table


def read(text, **options):
    return read_table(StringIO(text), **options)


def test_lookup_forgives_case_and_spaces_and_suggests_the_nearest():
    table = read("Stretch Ratio,x,X\n1,2,3\n")
    assert table.find("stretch_ratio") == "Stretch Ratio"
    assert table.numbers(["x", "X"]).tolist() == [[2, 3]]
    with pytest.raises(ValueError, match="did you mean 'Stretch Ratio'"):
        table.find("strech ratio")
    with pytest.raises(ValueError, match="could be 'x', 'X'"):
        table.find(" x")


@pytest.mark.parametrize("cell", ["", " ", "NA", "NaN", "n/a", "#N/A", "#DIV/0!", "."])
def test_missing_cells_are_refused_dropped_or_passed(cell):
    table = read(f"x,y\n1,2\n{cell},3\n4,5\n")
    with pytest.raises(ValueError, match="line 3, column 'x': missing"):
        table.numbers("x")
    np.testing.assert_array_equal(table.numbers("x", allow_missing=True), [1, np.nan, 4])
    complete = table.drop_missing(["x", "y"])
    assert (complete.dropped, complete.lines.tolist()) == (1, [2, 4])
    assert table.drop_missing("y").dropped == 0


def test_missing_values_can_be_named():
    table = read("region,x\nNA,-99\nEU,1\n", missing_values=["-99"])
    assert table.labels("region").tolist() == ["NA", "EU"]
    assert table.drop_missing("x").lines.tolist() == [3]


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999", "about 3", "3 kg", "10²", '"1,5"'])
def test_a_stray_cell_does_not_make_a_text_column(cell):
    table = read(f"x,y\n1.5,2\n{cell},3\n4.5,5\n")
    assert table.is_numeric("x")
    with pytest.raises(ValueError, match=f"line 3, column 'x': '{cell.strip(chr(34))}' is not"):
        table.numbers("x", allow_missing=True)


def test_a_frequent_word_does_not_make_a_text_column():
    assert read("x\n1.5\n2.5\n" + "low\n" * 5).is_numeric("x")


def test_dates_with_dots_are_text():
    table = read("de;hu;big\n01.03.2024;2024.03.01.;1.234.567\n2.3.24;2024.3.2;12.34.567\n")
    assert list(map(table.is_numeric, table.columns)) == [False, False, True]


def test_a_numeric_mark_is_missing_however_it_is_stored():
    parquet = BytesIO()
    pl.DataFrame({"x": [-99.0, -99.0, -990.0]}).write_parquet(parquet)
    for source in (StringIO("x;y\n-99;1\n-99,00;1\n-990;1\n"), BytesIO(parquet.getvalue())):
        table = read_table(source, missing_values=["-99"])
        np.testing.assert_array_equal(
            table.numbers("x", allow_missing=True), [np.nan, np.nan, -990]
        )
        assert table.n_missing("x") == 2


def test_names_are_not_patterns():
    assert read("^a$,*\n1,2\n").numbers(["^a$", "*"]).tolist() == [[1, 2]]


def test_quantities_are_not_levels():
    table = read("share,mass,class,age\n5%,2 kg,1st,18-25\n7%,3 kg,2nd,26-35\n")
    assert list(map(table.is_numeric, table.columns)) == [True, True, False, False]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x,y\n1.234,1\n", 1.234),
        ('x,y\n"12,34,567",1\n', 1234567),
        ("x;y\n1,234;1\n" + "1;1\n" * 2000 + "0,5;1\n", 1.234),
    ],
    ids=range(3),
)
def test_the_column_or_the_format_settles_the_decimal_mark(text, value):
    assert read(text).numbers("x")[0] == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x;y\n1.234;0,5\n", 1234),
        ("x;y\n1.234;0.5\n", 1.234),
        ("x;y\n1,234;0,5\n", 1.234),
        ('x,y\n"1,234",0.5\n', 1234),
    ],
)
def test_a_mark_from_another_column_is_a_guess(text, value):
    with pytest.warns(TableWarning, match="as other columns have.*--decimal"):
        assert read(text).numbers("x")[0] == value


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("x;y\n1.234;1\n", 1.234, 1234),
        ("x;y\n1,234;1\n", 1234, 1.234),
        ('x,y\n"1,234",1\n', 1234, 1.234),
        ('x,y\n1.234,"0,5"\n', 1.234, 1234),
        ('x,answers\n"1,234","1,2"\n', 1234, 1.234),
        ("x;place\n1,234;1.\n", 1234, 1.234),
        ("x;version\n1,234;1.2\n", 1234, 1.234),
    ],
)
def test_an_ambiguous_mark_needs_the_option(text, with_point, with_comma):
    with pytest.raises(ValueError, match=r"line 2, column 'x': '1.234'.*--decimal"):
        read(text).numbers("x")
    assert read(text, decimal=".").numbers("x") == [with_point]
    assert read(text, decimal=",").numbers("x") == [with_comma]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("5%|-12.5%|0", [0.05, -0.125, 0]),
        ("5 %|12,5\xa0%", [0.05, 0.125]),
        ("2 kg|3.5kg", [2, 3.5]),
        ("20°C|−3°C", [20, -3]),
        ("-$5|$1,200.50", [-5, 1200.5]),
    ],
)
def test_a_unit_that_all_cells_share_is_read(cells, values):
    text = "x\tid\n" + "".join(f"{cell}\ta\n" for cell in cells.split("|"))
    assert read(text).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        ("5%|7", "same unit"),
        ("2 kg|3 g", "same unit"),
        ("$2|€3", "same unit"),
        ("2|(3)", "minus sign"),
        ("2|:|3", "--missing"),
    ],
)
def test_a_cell_that_is_no_number_gets_advice(cells, advice):
    with pytest.raises(ValueError, match=advice):
        read("x,n\n" + "".join(f"{cell},1\n" for cell in cells.split("|"))).numbers("x")


@pytest.mark.parametrize(("cell", "value"), [("2.5", 2.5), ("NA", np.nan), ("1 000", 1000)])
def test_a_late_cell_may_be_unlike_those_at_the_top(cell, value):
    table = read("id;x\n" + "007;1\n" * 20_000 + f"007;{cell}\n")
    np.testing.assert_array_equal(table.numbers("x", allow_missing=True)[-2:], [1, value])
    assert table.levels("id")[0] == ["007"]


def test_an_absent_name_points_to_the_line_or_the_separator_that_would_give_it():
    with pytest.raises(ValueError, match="--header-line 2"):
        read("a,b\nx,y\n1,2\n", header_line=1, first_line=3).find("y")
    with pytest.raises(ValueError, match="--separator"):
        read("x:y\n1:2\n").find("y")


def test_a_point_between_tabs_is_read_with_a_warning():
    with pytest.warns(TableWarning, match="--decimal"):
        assert read("x\ty\n1.234\t1\n").numbers("x") == [1.234]


def test_labels_keep_ids_apart_that_numbers_would_merge():
    ids = ["007", "7", "1.1", "1.10", "9007199254740993"]
    assert read("\n".join(["id", *ids, "7.0"])).labels("id").tolist() == [*ids, "7"]


def test_labels_that_look_alike_are_announced():
    with pytest.warns(TableWarning, match="'NORTH', 'north' look alike"):
        read("id\nnorth\nNORTH\n").labels("id")
