"""The files of other statistical programs, and archives."""

import bz2
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from simstudy import InputError, read_table

TABLE = pd.DataFrame(
    {"arm": [1.0, 0.0, 1.0, np.nan], "score": [1.5, 99.0, 0.0, 2.0], "town": ["Bern", "Köln", "Bern", "Wien"]}
)
LABELS = {"arm": {0: "placebo", 1: "drug"}, "score": {99: "refused"}}
LABELLED = TABLE.assign(arm=pd.Categorical(["drug", "placebo", "drug", None], ["placebo", "drug"], ordered=True))


def check(path):
    table = read_table(path)
    assert list(table["arm"].cat.categories) == ["placebo", "drug"]
    assert list(table["arm"].cat.codes) == [1, 0, 1, -1]
    assert table[["score", "town"]].to_dict("list") == TABLE[["score", "town"]].to_dict("list")
    return table


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_become_levels_in_the_order_of_their_codes(tmp_path, write):
    write(TABLE, str(tmp_path / "table"), variable_value_labels=LABELS)
    assert "score (99 is refused)" in check(tmp_path / "table").attrs["notes"][0]
    (tmp_path / "cut").write_bytes((tmp_path / "table").read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable"):
        read_table(tmp_path / "cut")


def test_feather_parquet_and_sas(tmp_path):
    LABELLED.to_feather(tmp_path / "a")
    LABELLED.to_parquet(tmp_path / "b")
    check(tmp_path / "a")
    check(tmp_path / "b")
    pyreadstat.write_xport(TABLE[["arm", "score"]], str(tmp_path / "c"))
    assert read_table(tmp_path / "c").equals(TABLE[["arm", "score"]])


@pytest.mark.skipif(not hasattr(rdata, "write_rds"), reason="this version of rdata cannot write")
def test_a_data_frame_from_r(tmp_path):
    rdata.write_rds(tmp_path / "a", pd.DataFrame({"arm": pd.Categorical(["drug", "placebo"], ["placebo", "drug"])}))
    assert read_table(tmp_path / "a")["arm"].min() == "placebo"
    rdata.write_rds(tmp_path / "b", np.arange(3.0))
    with pytest.raises(InputError, match="must hold one data frame"):
        read_table(tmp_path / "b")


def test_archives(tmp_path):
    content = TABLE.to_csv(index=False).encode()
    (tmp_path / "a").write_bytes(bz2.compress(content))
    (tmp_path / "b").write_bytes(lzma.compress(content))
    with zipfile.ZipFile(tmp_path / "c", "w") as archive:
        for name in ("data/table.csv", "__MACOSX/data/._table.csv", "README.txt"):
            archive.writestr(name, content)
    for name in "abc":
        assert list(read_table(tmp_path / name)["town"]) == list(TABLE["town"])
    with zipfile.ZipFile(tmp_path / "c", "a") as archive:
        archive.writestr("more.csv", content)
    with pytest.raises(InputError, match=r"holds data/table\.csv, more\.csv"):
        read_table(tmp_path / "c")


def test_the_spellings_of_missing(tmp_path):
    (tmp_path / "t").write_text("region,y,age\nNA,-999.0,NA\nEU,n/k,-999\n,2,30\n")
    table = read_table(tmp_path / "t", na=["y=-999", "n/k"])
    assert table.isna().to_numpy().tolist() == [[False, True, True], [False, True, False], [True, False, False]]
    assert read_table(tmp_path / "t", na="y=n/k")["region"].isna().sum() == 2
