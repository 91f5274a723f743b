"""Which rows and columns of a table are data: conditions, skipped rows, further headings and repeated names."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, read_table, scenarios, table_knockoffs
from simstudy.preprocessing.dates import as_days, format_day
from simstudy.preprocessing.row_choice import TABLE_OPTIONS, chosen_tables

PEOPLE = pd.DataFrame(
    {
        "age": [17, 18, 40, np.nan, 65],
        "site": ["A", "B & C", "Rome, IT", "A", None],
        "smokes": ["yes", "no", "yes", "no", "no"],
        "visit": ["17/01/2021", "18/01/2021", "19/01/2021", "20/01/2021", "21/01/2021"],
        "BMI>30": [True, False, False, True, True],
    }
)
DATA = "control,4,69\ndrug,5,44\ncontrol,3,50\ndrug,6,31\n"
R_FILES = """
d <- data.frame(y = sin(1:6), x = 1:6)
f <- compiler::cmpfun(function(x) x + 1); fit <- glm(y ~ x, data = d); bytes <- as.raw(1:3)
save.image("workspace.RData")
t <- data.frame(a = 1:2, a = 3:4, visit = as.POSIXct(c("2021-01-18", "2021-07-18"), tz = "Europe/Berlin"),
                stop = .Date(c(1, Inf)), stamp = .POSIXct(c(0, 3600)), check.names = FALSE)
saveRDS(t, "t.rds")
"""


def chosen(where):
    options = dict.fromkeys(TABLE_OPTIONS) | {"where": where}
    return np.flatnonzero(chosen_tables(PEOPLE, None, options).chosen).tolist()


def days(column):
    return [format_day(day) for day in as_days(column, None)[0].dropna()]


def warnings_of(analysis):
    return " ".join(note for note in analysis.notes if note.is_warning)


@pytest.fixture
def endpoints(rng):
    """A row for each patient's relapse and one for their death."""
    patients = pd.DataFrame({"id": range(100), "drug": rng.integers(2, size=100)})
    table = patients.merge(pd.DataFrame({"kind": [1, 2]}), how="cross")
    return table.assign(time=rng.exponential(size=200), status=rng.integers(2, size=200))


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("age=18.0", [1]),
        ("age >= 18", [1, 2, 4]),
        (["age>17", "smokes==No"], [1, 4]),
        ("age<=40 & smokes='yes'", [0, 2]),
        ("age!=17,18", [2, 4]),
        ("site!=A", [1, 2]),
        ("site=B & C", [1]),
        ("site=Rome, IT", [2]),
        ("site=A,missing", [0, 3, 4]),
        ("visit<=2021-01-18", [0, 1]),
        ("visit=2021-01-19", [2]),
        ("BMI>30=true", [0, 3, 4]),
        ({"site": ["A", "Rome, IT"], "age": 40}, [2]),
    ],
)
def test_conditions(where, rows):
    assert chosen(where) == rows


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("age", "is not a condition"),
        ("Age=17", "Did you mean 'age'"),
        ("site!=a", "Did you mean 'A'"),
        ("site>A", "needs numbers or dates"),
        ("age>old", "must be a number"),
        ("age>99", "no row has age>99"),
        (PEOPLE["age"] > 20, "as text"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(where, cause):
    with pytest.raises(InputError, match=cause):
        chosen(where)


def test_the_chosen_rows_are_analysed_as_a_table_of_their_own(endpoints, rng, tmp_path):
    table = endpoints.assign(time=endpoints["time"].round(3).astype(object).where(endpoints["kind"] == 2, "pending"))
    table.to_csv(tmp_path / "t.csv", index=False)
    alone = analyze(table[table["kind"] == 2], "time", "drug", sampler="design")
    found = analyze(tmp_path / "t.csv", "time", "drug", sampler="design", where="kind=2")
    pd.testing.assert_frame_equal(found.hypotheses, alone.hypotheses)
    assert "Chose the 100 rows of 200 where kind=2." in found.notes
    data, _ = scenarios.plasmode(rng, table=str(tmp_path / "t.csv"), variables="drug", sampler="design", where="kind=2")
    assert data.n_rows == 100
    table.loc[5, "drug"] = np.nan
    with pytest.raises(InputError, match="first in row 6"):
        analyze(table, "time", "drug", sampler="design", where="kind=2")


def test_knockoffs_have_the_rows_of_the_whole_table(endpoints):
    knockoffs, *_ = table_knockoffs(endpoints, "drug", sampler="design", where="kind=2")
    assert knockoffs["drug"].notna().tolist() == (endpoints["kind"] == 2).tolist()
    given = [knockoffs, knockoffs.dropna()]
    found = [analyze(endpoints, "time", "drug", knockoffs=k, where="kind=2", method="scan").hypotheses for k in given]
    pd.testing.assert_frame_equal(*found)


def test_a_column_of_endpoints_is_named_and_one_of_visits_is_not(endpoints):
    def warned(table, **options):
        return warnings_of(analyze(table, "time", "drug", sampler="design", **options))

    assert "`where='kind=2'`" in warned(endpoints, event="status")
    assert "`where='kind=2'`" in warned(endpoints, event="status", cluster="id")
    assert "`where='PARAMCD=2'`" in warned(endpoints.rename(columns={"kind": "PARAMCD"}), cluster="id")
    assert not warned(endpoints, event="status", where="kind=2") and not warned(endpoints, cluster="id")
    assert "choosing rows by the outcome" in warned(endpoints, where=["kind=2", "time>0.1"])
    sites = endpoints.assign(site=endpoints["id"] // 10, event_type=(endpoints["time"] > 0.5) * 1)
    assert not warned(sites, cluster="site", where="kind=2")
    assert "where" not in warned(endpoints.rename(columns={"kind": "visit"}))


@pytest.mark.parametrize(
    ("headings", "said"),
    [
        ('arm,"How much,\nfrom 1 to 7?",Age?\n"{""ImportId"":""a""}",b,c\n', "rows 2 and 3"),
        (",mg/dL,\n", "row 2"),
        ("Arm,Pain score,Age\n-,(points),years\n", "rows 2 and 3"),
    ],
)
def test_labels_and_units_under_the_header_are_left_out(tmp_path, headings, said):
    (tmp_path / "t.csv").write_text(f"arm,y,age\n{headings}{DATA}")
    table = read_table(tmp_path / "t.csv")
    assert table["y"].tolist() == [4, 5, 3, 6] and said in table.attrs["notes"][0]


@pytest.mark.parametrize("first", ["drug,refused,", "other,NA,NA", "other,refused,40", "other,<0.5,", "other,n/k,"])
def test_a_first_row_of_data_stays(tmp_path, first):
    (tmp_path / "t.csv").write_text(f"arm,y,age\n{first}\n{DATA}")
    assert len(read_table(tmp_path / "t.csv", na="y=n/k")) == 5


def test_rows_are_skipped_by_their_numbers_in_a_spreadsheet(tmp_path):
    (tmp_path / "t.csv").write_text(f'1;2;3\n\narm,y,age\n"two\nlines",1,2\n{DATA}')
    table = read_table(tmp_path / "t.csv", skip_rows=[1, "4-5"])
    assert table["y"].tolist() == [5, 3, 6] and "rows 1, 4, 5" in table.attrs["notes"][0]
    table.to_parquet(tmp_path / "t.parquet", index=False)
    table.to_excel(tmp_path / "t.xlsx", index=False)
    for name in ("t.parquet", "t.xlsx"):
        assert read_table(tmp_path / name, skip_rows=3)["y"].tolist() == [5, 6]
        with pytest.raises(InputError, match="ends at row 4"):
            read_table(tmp_path / name, skip_rows=5)
    with pytest.raises(InputError, match="counted from 1"):
        read_table(tmp_path / "t.csv", skip_rows=0)


def test_the_flags(cli, endpoints, tmp_path, monkeypatch):
    monkeypatch.setattr("simstudy.Analysis.save", lambda *_: None)
    endpoints.to_csv(tmp_path / "t.csv", index=False)
    words = ["--outcome", "time", "--variables", "drug", "--sampler", "design", "--out", tmp_path / "out"]
    assert "--where kind=2" in cli("analyze", tmp_path / "t.csv", *words)[1]
    said = cli("analyze", tmp_path / "t.csv", *words, "--where", "kind=2", "id<50", "--skip-rows", 2, 3)[1]
    assert "Analysed 49 rows" in said


def test_a_repeated_name_is_an_error_only_if_it_is_used(endpoints, tmp_path):
    table = endpoints[["drug", "time", "status", "kind"]].set_axis(["drug", "time", "note", "note"], axis=1)
    table.to_csv(tmp_path / "t.csv", index=False)
    for source in (table, tmp_path / "t.csv"):
        assert analyze(source, "time", "drug", sampler="design").hypotheses["n"].tolist() == [200]
        with pytest.raises(InputError, match="more than one column named note"):
            analyze(source, "time", "drug", "no*", sampler="design")


def test_a_time_is_that_of_its_own_zone(tmp_path):
    table = pd.DataFrame({"visit": pd.to_datetime(["2021-01-18", "2021-07-18"]).tz_localize("Asia/Tokyo")})
    table.to_parquet(tmp_path / "t.parquet")
    assert days(table["visit"]) == days(read_table(tmp_path / "t.parquet")["visit"]) == ["2021-01-18", "2021-07-18"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_workspaces_dates_and_repeated_names_from_r(tmp_path):
    subprocess.run(["Rscript", "-e", R_FILES], cwd=tmp_path, check=True)
    assert read_table(tmp_path / "workspace.RData")["x"].tolist() == [1, 2, 3, 4, 5, 6]
    table = read_table(tmp_path / "t.rds")
    assert days(table["visit"]) == ["2021-01-18", "2021-07-18"] and days(table["stop"]) == ["1970-01-02"]
    assert "no time zone for stamp," in table.attrs["notes"][0] and "column named a," in table.attrs["notes"][1]
