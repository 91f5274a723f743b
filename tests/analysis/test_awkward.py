"""Ordinary tables that once gave a wrong answer without a word."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, read_table, table_knockoffs
from simstudy.preprocessing.dates import as_days, format_day
from tests.analysis.trials import VARIABLES, trial


def answer(table, *covariates, **options):
    return analyze(table, "y", VARIABLES, covariates, **{"sampler": "design"} | options)


def test_a_covariate_with_dozens_of_levels_is_not_split_on(rng):
    found = answer(trial().assign(site=rng.integers(40, size=600)), "sex", "age", "site", categorical="site")
    assert "site is adjusted for but not split on, since its 40 levels are too small" in str(found)
    assert set(VARIABLES[:10]) <= set(found.selected)


def test_small_levels_are_pooled_and_no_subgroup_is_under_min_rows(rng):
    sites = np.where(rng.random(600) < 0.5, "big", np.char.add("s", rng.integers(30, size=600).astype(str)))
    table = trial().assign(site=sites)
    table["y"] += 5 * table["X_11"] * (table["site"] != "big")
    found = answer(table, "site")
    assert "site=other pools 30 levels of site" in str(found)
    assert "X_11 matters where site=other" in str(found)
    for method in ("joint_alkf", "coin_alkf", "scan", "fixed_lkf"):
        assert answer(table, "sex", "age", "site", min_rows=200, method=method).hypotheses["n"].min() >= 200


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%d%b%Y",
     "%d-%b-%y", "%Y年%m月%d日", "%Y-%m-%d 00:00:00", "%Y-%m-%dT01:00:00+01:00", "%m/%d/%Y 12:00 AM", "%Y%m%d"],
)  # fmt: skip
def test_dates_in_their_usual_spellings(form):
    dates = pd.date_range("2020-12-25", periods=40, freq="3D")
    column = pd.Series([date.strftime(form) for date in dates], name="visit")
    days, notes = as_days(column.astype(int) if form == "%Y%m%d" else column, None)
    assert ([*map(format_day, days)], notes) == (list(dates.strftime("%Y-%m-%d")), [])


@pytest.mark.parametrize(
    "words", [["s1", "s2"], ["1.2.3", "1.3.1"], ["10-20", "20-30"], ["mar", "may"], ["2020-21", "2021-22"]]
)
def test_other_text_is_no_date(words):
    assert as_days(pd.Series(words), None) is None


def test_a_date_is_cut_as_time_and_ambiguity_is_told():
    table = trial()
    visit = pd.Timestamp("2021-01-01") + pd.to_timedelta(table["age"] - 21, "D")
    for column in (visit, visit.dt.strftime("%d/%m/%Y")):
        assert "X_2 matters where visit>2021-01-20 " in str(answer(table.assign(visit=column), "visit"))
    table["visit"] = [f"{row % 9 + 1}/{row % 7 + 1}/2021" for row in range(600)]
    assert "day and month are ambiguous in visit" in str(answer(table, "visit"))
    assert "ambiguous" not in str(answer(table, "visit", date_order="dmy"))
    with pytest.raises(InputError, match="holds dates, except for 'soon' in row 4"):
        answer(table.assign(visit=table["visit"].mask(table.index == 3, "soon")), "visit")


def test_the_date_order_holds_for_the_knockoff_table_too(rng):
    starts = pd.DataFrame({name: pd.to_datetime([f"2021-{m}-01" for m in rng.integers(1, 13, 100)]) for name in "xk"})
    y = rng.normal(size=100)

    def diagnostics(own):
        table = {"y": y, "start": own["x"]}
        return analyze(table, "y", "start", knockoffs={"start": own["k"]}, date_order="dmy").diagnostics

    written = starts.apply(lambda column: column.dt.strftime("%d/%m/%Y"))
    pd.testing.assert_frame_equal(diagnostics(written), diagnostics(starts))


def test_codes_of_arms_and_of_missing_get_a_note_with_their_flag():
    table = trial().assign(dose=lambda own: own["dose"].map({"none": 0, "high": 1, "low": 2}))
    table.loc[6, "y"], table.loc[[8, 9], "age"] = -999, 9999
    text = str(answer(table, "age"))
    assert "dose takes only the values 0, 1, 2" in text
    assert "`categorical='dose'`" in text
    assert "Warning: y is -999 in row 7," in text
    assert "`na='y=-999'`" in text
    assert "Warning: age is 9999 in row 9 and 1 other row," in text
    found = answer(table, "age", na=["y=-999", 9999], categorical="dose")
    assert "Warning" not in str(found)
    assert len(found.outcome.y) == 599


def test_equal_forms_are_one_level_and_near_ones_are_warned_of():
    table = trial().assign(
        town=np.resize(["Zürich", "Zu\u0308rich", "\uff21\uff11", "A1", "Bern", "bern.", "m²", "m2"], 600)
    )
    found = answer(table, "town", method="fixed_lkf")
    assert set(found.hypotheses["subgroup"].str[5:]) == {"Zürich", "A1", "Bern", "bern.", "m²", "m2"}
    assert "kept apart: Bern, bern., m², m2" in str(found)


def test_the_reference_level_and_the_event():
    table = trial().assign(y=lambda own: np.where(own["y"] > own["y"].median(), "cured", "ill"))
    table["X_3"] = table["X_3"].map({1: "drug", 0: "placebo"})
    order = {"y": pd.CategoricalDtype(["ill", "cured"], True), "X_3": pd.CategoricalDtype(["placebo", "drug"], True)}
    for found in (answer(table, reference={"y": "ill", "X_3": "placebo"}), answer(table.astype(order))):
        row = found.hypotheses.set_index("variable").loc["X_3"]
        assert (found.outcome.event, row["contrast"], row["effect"] > 0) == ("cured", "for drug than for placebo", True)
    with pytest.raises(InputError, match="Did you mean 'placebo'"):
        answer(table, reference={"X_3": "plecebo"})


def visits(rng):
    patient = np.repeat(np.arange(80), 5)
    table = pd.DataFrame(rng.normal(size=(80, 12))[patient]).add_prefix("x")
    return table.assign(
        patient_id=patient, day=np.arange(400) % 5, y=rng.normal(size=80)[patient] + rng.normal(size=400)
    )


def test_repeated_rows_are_warned_of_by_name_or_without_one(rng):
    table = visits(rng)
    assert "Give `cluster='patient_id'`" in str(analyze(table, "y", "x*", sampler="gaussian"))
    assert "320 rows of 400 repeat" in str(analyze(table.drop(columns="patient_id"), "y", "x*", sampler="gaussian"))
    assert "60 rows of 660 repeat" in str(answer(pd.concat([trial(), trial().head(60)])))
    with pytest.raises(InputError, match="give it as `cluster`"):
        analyze(table, "y", "x*", "patient_id", sampler="gaussian")


@pytest.mark.parametrize(("copies", "has_labels"), [(2, True), (3, True), (3, False)])
def test_duplicated_rows_are_not_mistaken_for_curves(rng, copies, has_labels):
    x = rng.normal(size=(150, 14))
    people = pd.DataFrame(x).add_prefix("x").assign(y=x[:, :11].sum(axis=1) + rng.normal(size=150), person=range(150))
    table = pd.concat([people] * copies)
    found = analyze(table if has_labels else table.drop(columns="person"), "y", "x*", sampler="gaussian")
    (warning,) = (note for note in found.notes if note.is_warning)
    assert "Rows that are not independent" in warning
    assert "The discoveries were not checked for curves and interactions" in str(found)
    clustered = analyze(table, "y", "x*", sampler="gaussian", cluster="person")
    assert len(clustered.discoveries) and "not checked" not in str(clustered) and "Warning" not in str(clustered)


def test_knockoffs_by_cluster_are_constant_where_their_variables_are(rng):
    table = visits(rng).assign(x0=rng.normal(size=400))
    for sampler in ("gaussian", "design"):
        knockoffs = table_knockoffs(table, "x*", sampler=sampler, cluster="patient_id")[0]
        assert list(knockoffs.groupby(table["patient_id"]).nunique().max() > 1) == [True] + [False] * 11
        found = analyze(table, "y", "x*", "day", knockoffs=knockoffs, cluster="patient_id")
        assert "not split on day" in str(found)
        assert "Warning" not in str(found)
    with pytest.raises(InputError, match="x1 is constant in each cluster, but its knockoff is not"):
        analyze(table, "y", "x*", knockoffs=rng.normal(size=(400, 12)), cluster="patient_id")


TRUE = {f"x{j}" for j in range(12)}


@pytest.mark.parametrize(
    ("file", "covariates", "options", "words", "found"),
    [
        ("one_treatment.csv", "z*", {"variables": "treat"}, "differs by z0", {"treat"}),
        ("pairs.csv", "", {"strata": "block"}, "scan", TRUE),
        ("repeated_rows.csv", "sex age", {"sampler": "gaussian"}, "`cluster='patient_id'`", None),
        ("repeated_rows.csv", "sex age", {"sampler": "gaussian", "cluster": "patient_id"}, "whole cluster", set()),
        ("curved_confounder.csv", "age", {"sampler": "gaussian"}, "straight line in age", set()),
        ("many_levels.csv", "sex age site", {}, "not split on", TRUE),
        ("many_levels.csv", "sex age visit", {}, "read as a date", TRUE),
        ("arm_codes.csv", "", {}, "`categorical='x0'`", None),
        ("arm_codes.csv", "", {"categorical": "x*"}, "", TRUE),
        ("outlier.csv", "sex age", {}, "`na='y=-999'`", None),
        ("outlier.csv", "sex age", {"na": -999}, "Left out 1 of 600", TRUE),
        ("na_level.csv", "region", {"na": ""}, "leaves NA as a level", TRUE),
        *((f"saved.{kind}", "", {}, "", TRUE) for kind in ("dta", "sav", "xpt", "rds", "feather")),
    ],
)
def test_the_public_awkward_tables(public_data, file, covariates, options, words, found):
    options = {"variables": "x*", "sampler": "design", "covariates": covariates.split()} | options
    analysis = analyze(read_table(public_data / "awkward/tables" / file, na=options.get("na")), "y", **options)
    assert words in str(analysis)
    if found is not None:
        assert found <= set(analysis.selected)
        assert len(analysis.selected) <= len(found) * 1.5  # one draw's false share varies widely
        assert "Warning" not in str(analysis)


def test_columns_that_merely_go_with_the_variables_are_no_sign_of_clusters(rng):
    latent = rng.normal(size=(600, 1)) + rng.normal(size=(600, 21))
    table = pd.DataFrame(latent[:, :20] > 0.5).astype(int).add_prefix("x").assign(y=rng.normal(size=600))
    table = table.assign(item=np.digitize(latent[:, 20], [-1, 0, 1, 2]), x0=rng.choice([0, 0.5, 1, 2, 4], 600))
    assert "`cluster" not in str(
        analyze(table.assign(arm=table["x0"].map("{} mg".format)), "y", "x*", sampler="gaussian")
    )


def test_two_digit_years_of_birth_are_not_in_the_future():
    days, (note,) = as_days(pd.Series(["26-Aug-48", "01-Jan-94", "05-May-03"], name="born"), None)
    assert ([format_day(own)[:4] for own in days], "two-digit" in note) == (["1948", "1994", "2003"], True)
