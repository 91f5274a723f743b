"""Every ordinary way of saving a table reads as the clean file does."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from simstudy import InputError, read_table
from simstudy._utils import limits
from simstudy.io.genotypes.phenotypes import read_phenotypes
from simstudy.preprocessing.columns import checked

TABLE = pd.DataFrame(
    {
        "FID": ["007", "010", "100", "042"],
        "IID": ["007", "010", "100", "042"],
        "größe": [1.5, -2.25, np.nan, 1000.0],
        "count": [1.0, 20.0, 3.0, 4.0],
        "smoker": ["yes", "no", np.nan, "yes"],
        "job": ["café owner", "none", "nurse", "nurse"],
    }
)


def text(table=TABLE, **options):
    return table.to_csv(**{"index": False, "na_rep": "NA", "lineterminator": "\n"} | options)


def binary(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(title=False):
    book = Workbook()
    for row in [["My trial"], []] * title + [
        list(TABLE),
        *TABLE.astype(object).where(TABLE.notna(), None).values.tolist(),
    ]:
        book.active.append(row)
    book.create_sheet("empty")
    return binary(book.save)


CLEAN, SEMICOLONS, SPACES = text(), text(sep=";", decimal=","), text(sep=" ")
FORMS = {
    "clean": CLEAN,
    "tabs": text(sep="\t"),
    "pipes": text(sep="|"),
    "spaces": SPACES,
    "aligned spaces": text(sep="\t").replace("café owner", '"café owner"').replace("\t", "    "),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": binary(TABLE.to_parquet),
    "parquet with an index": binary(TABLE.set_axis(list("abcd")).to_parquet),
    "xlsx": workbook(),
    "xlsx with a title": workbook(title=True),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents in the header": CLEAN.replace("ö", "o\u0308"),
    "decimal commas": SEMICOLONS,
    "decimal commas with tabs": text(sep="\t", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands": SEMICOLONS.replace("1000,0", "1.000,0"),
    "semicolons with points": text(sep=";"),
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "title": "Trial results, 2024\n\n" + CLEAN,
    "padded title": "Trial results;;;;;\n;;;;;\n" + SEMICOLONS,
    "title as wide as the table": "Results of the trial in 2024\n".replace("2024", "May") + SPACES,
    "totals": CLEAN + "Total,,999.25,28,,\n",
    "comment": "# made by a script, version 2\n" + CLEAN,
    "plink 2 header": "#" + text(sep="\t"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "all quoted": text(quoting=1),
    "r's write.csv": text(index=True, quoting=2),
    "r's write.table": text(TABLE.set_axis(list("1234")), index=True, index_label=False, sep=" ", quoting=2),
    "unicode minus": CLEAN.replace("-", "−"),
    "answers in any case": CLEAN.replace("yes", "YES", 1).replace(",no,", ",No,"),
    "answers of both kinds": CLEAN.replace("yes", "TRUE", 1),
    **{f"missing as '{word}'": text(na_rep=word) for word in ("", "N/A", "n/a", "NaN", "#N/A", "NULL", ".")},
    "a dash for a missing number": CLEAN.replace("NA", "-", 1),
}


def saved(tmp_path, content):
    (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "table"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(tmp_path, form):
    table = read_phenotypes(saved(tmp_path, FORMS[form]))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), TABLE, check_dtype=False, check_exact=True)
    assert bool(table.attrs["notes"]) == (form in ("windows-1252", "totals"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 fields"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 fields"),
        (gzip.compress(CLEAN.encode())[:-20], "truncated gzip"),
        (b"\xd0\xcf\x11\xe0rest", "xls"),
        (b"PAR1 and no more", "Parquet"),
        (b"a,b\n\x81\xe8,1\n", "`encoding`"),
        ("a,b\néèü,1\n".encode() + b"\xe9,2\n", "line 3"),
    ],
)
def test_a_broken_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, content))


def test_an_ambiguous_decimal_mark_is_asked_about(tmp_path):
    path = saved(tmp_path, "a\tb\n1,234\tx\n5,678\ty\n")
    with pytest.raises(InputError, match="`decimal`"):
        checked(read_table(path)["a"])
    assert [read_table(path, decimal=mark)["a"].iloc[0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_one_stray_word_is_reported_with_its_row(tmp_path, delimiter, mark):
    table = read_table(
        saved(tmp_path, "Title\na;b\n1,5;1\n\n2,5;2\noops;3\n3,5;4\n".replace(",", mark).replace(";", delimiter))
    )
    with pytest.raises(InputError, match=r"'oops' in row 3 \(line 6"):
        checked(table["a"])


def test_a_matrix_without_a_header_keeps_its_first_row(tmp_path):
    assert read_table(saved(tmp_path, "1 0 1\n0 0 1\n")).shape == (2, 3)


@pytest.mark.parametrize("name", ["TABLE_BYTES", "ROWS", "COLUMNS", "CELLS"])
@pytest.mark.parametrize("form", ["gzip", "parquet"])
def test_a_table_past_a_limit_is_refused(tmp_path, monkeypatch, name, form):
    monkeypatch.setattr(limits, name, limits.Limit(3, "things", "Do less."))
    with pytest.raises(InputError, match="more than 3 things"):
        read_table(saved(tmp_path, FORMS[form]))
