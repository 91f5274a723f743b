import numpy as np
import pytest

from simstudy import InputError
from simstudy.io.genotypes.maps import read_map
from simstudy.io.genotypes.people import read_id_list
from simstudy.io.genotypes.phenotypes import read_phenotypes


def written(tmp_path, text):
    path = tmp_path / "file.txt"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("f;a;1\ng;b;2\n", [1, 2]),
        ("f;a;1,5\ng;b;-2\n", [1.5, -2]),
        ("f;a;1\ng;b;2,25\n", [1, 2.25]),
        ("f;a;1.5\ng;b;-9\n", [1.5, np.nan]),
        ("f;a;\ng;b;2,5\n", [np.nan, 2.5]),
        ("f ; a ; 1,5\r\ng ; b ; NA\r\n", [1.5, np.nan]),
        ('"f";"a";1,5\n"g";"b";2\n', [1.5, 2]),
        ('"f","a",1.5\n"g","b",2\n', [1.5, 2]),
        ("f,a,1\ng,b,2\n", [1, 2]),
        ("f a\t1.5\ng b\t2\n", [1.5, 2]),
    ],
)
def test_phenotypes_with_no_header_are_read_whatever_separates_them(tmp_path, text, values):
    table = read_phenotypes(written(tmp_path, text))
    assert table[["FID", "IID"]].to_numpy().tolist() == [["f", "a"], ["g", "b"]]
    assert list(table) == ["FID", "IID", "PHENO1"]
    np.testing.assert_array_equal(table["PHENO1"], values)


def test_a_decimal_comma_after_a_lone_id_makes_no_further_column(tmp_path):
    table = read_phenotypes(written(tmp_path, "007;1,5\n008;2,5\n"))
    assert table.to_dict("list") == {"IID": ["007", "008"], "PHENO1": [1.5, 2.5]}


@pytest.mark.parametrize(("decimal", "value"), [(",", 1234), (".", 1.234)])
def test_the_decimal_option_settles_an_ambiguous_number(tmp_path, decimal, value):
    assert read_phenotypes(written(tmp_path, "f;a;1.234\n"), decimal=decimal)["PHENO1"].tolist() == [value]


def test_a_header_with_semicolons_is_still_a_header(tmp_path):
    table = read_phenotypes(written(tmp_path, "ID;visit 1\na;1,5\nb;2\n"))
    assert table.to_dict("list") == {"IID": ["a", "b"], "visit 1": [1.5, 2]}


def test_a_short_line_among_semicolons_is_named(tmp_path):
    with pytest.raises(InputError, match="line 2: 2 fields, but the first line has 3"):
        read_phenotypes(written(tmp_path, "f;a;1\ng;b\n"))


def test_a_list_of_ids_may_have_semicolons(tmp_path):
    assert read_id_list(written(tmp_path, "f;a\ng;b\n")).to_dict("list") == {"FID": ["f", "g"], "IID": ["a", "b"]}


@pytest.mark.parametrize("text", ["1;rs1;0,5;1000\n1;rs2;1,5;2000\n", "1 rs1;rs3 0.5 1000\n1 rs2;rs4 1.5 2000\n"])
def test_a_map_may_have_semicolons_between_its_fields_or_within_its_ids(tmp_path, text):
    positions = read_map(written(tmp_path, text))
    assert positions[["bp", "cm"]].to_numpy().tolist() == [[1000, 0.5], [2000, 1.5]]
