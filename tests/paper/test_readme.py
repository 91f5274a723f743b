"""The README is what the summaries give, and a claim that they do not bear out stops the command."""

import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from simstudy.paper import evidence, readme
from simstudy.paper.catalogue import EXHIBITS, STUDIES
from simstudy.paper.evidence import Evidence
from simstudy.paper.summaries import SHIPPED, read_summary

SYNTHETIC = STUDIES[0]
COMMITTED = SHIPPED.parent / "README.md"
GAIN = {"metric": "power", "method": "alkf", "above": "split_lkf"}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr("simstudy.paper.figures.write_figures", lambda summaries, folder: [])


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(SHIPPED / "synthetic", tmp_path / "summaries/synthetic")


def change(path, rows, **values):
    table = pd.read_csv(path)
    for name, value in values.items():
        table.loc[table.eval(rows), name] = value
    table.to_csv(path, index=False)


def evidence_of(folder, replicates=100, **claims):
    summary = read_summary("synthetic", folder)
    summary = replace(summary, record=summary.record | {"replicates": replicates})
    return Evidence("synthetic", {SYNTHETIC: summary}, claims)


def test_the_readme_is_what_the_summaries_give(cli, tmp_path):
    status, out, err = cli("paper", "--only", "figure1", "--out", str(tmp_path))
    assert (status, err) == (0, "")
    assert str(tmp_path / "README.md") in out
    for name in ("README.md", "tables/claims.csv"):
        fresh, committed = ((folder / name).read_text(encoding="utf-8") for folder in (tmp_path, SHIPPED.parent))
        assert fresh == committed, f"`simstudy paper` brings paper/{name} up to date"


def test_a_changed_summary_changes_the_readme_and_a_false_claim_names_its_cell(cli, tmp_path, copy):
    change(copy / "summary.csv", "n == 500 and method == 'joint_alkf' and metric == 'power'", mean=0.57)
    change(copy / "differences.csv", "n == 700 and versus == 'split_lkf' and metric == 'power'", mean=-0.3)
    (tmp_path / "README.md").write_text("# My own paper\n")
    status, _, err = cli("paper", "--only", "figure1", "--out", str(tmp_path))
    assert status == 1
    assert "aLKF has more power than Split-LKF' is refuted" in err
    assert "For alkf at n = 700" in err
    assert "is left alone" in err
    assert (tmp_path / "README.md").read_text() == "# My own paper\n"
    text = (tmp_path / readme.SPARE_NAME).read_text(encoding="utf-8")
    for words in (
        "Joint-aLKF 0.57",
        "−0.30",
        "**refuted** at n = 700",
        "not as expected",
        "other results of `synthetic`",
    ):
        assert words in text
        assert words not in COMMITTED.read_text(encoding="utf-8")


def test_every_claim_is_shown():
    template = readme.TEMPLATE.read_text(encoding="utf-8")
    claims = evidence.read_yaml(evidence.CLAIMS)
    assert set(claims) <= {evidence.POOLED, *(study.name for study in STUDIES)}
    assert [claim for names in claims.values() for claim in names if f'"{claim}"' not in template] == []


def test_every_figure_is_shown():
    pictures = re.findall(r"^!\[.+\]\(figures/(\w+)\.png\)$", COMMITTED.read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(pictures) == sorted(exhibit.name for exhibit in EXHIBITS)


def test_the_replicates_of_three_variants_are_listed_only_if_they_differ(tmp_path):
    variant = shutil.copytree(SHIPPED / "proportion_one_covariate", tmp_path / "proportion_one_covariate")
    record = json.loads((variant / "study.json").read_text())
    (variant / "study.json").write_text(json.dumps(record | {"replicates": 50}))
    lines = readme.readme_text(evidence.read_evidence(tmp_path)).splitlines()
    counts = [line.split("|")[-2].strip() for line in lines if line.startswith("| Three variants")]
    assert counts == ["25, 50 and 25", "25"]


def test_a_verdict_says_where_it_holds_and_can_be_required_there(tmp_path, copy):
    rows = "method == 'alkf' and versus == 'split_lkf' and metric == 'power'"
    change(copy / "differences.csv", rows, mean=0.2, mcse=0.01)
    change(copy / "differences.csv", f"{rows} and n == 700", mean=0.025)  # significant alone, but not among ten
    claims = {
        "held": GAIN | {"expect": "undecided", "supported_at": [500]},
        "lost": GAIN | {"expect": "undecided", "supported_at": [700]},
    }
    found = evidence_of(tmp_path / "summaries", **claims)
    assert found.verdict("held") == "supported at n = 200 to 500 and 1,000 to 10,000; undecided elsewhere"
    assert found.overall("held") == "undecided"
    assert list(found.surprises) == ["lost"]
    assert found.surprises["lost"].fault
    assert "undecided at n = 700" in found.surprises["lost"].text


@pytest.mark.parametrize(
    ("claim", "fault"),
    [
        (GAIN | {"n": 10000}, False),  # undecided
        (GAIN | {"n": 700, "expect": "undecided"}, False),  # supported
        (GAIN | {"n": 700, "expect": "refuted"}, True),
    ],
)
def test_with_other_replicates_only_an_opposite_verdict_is_a_fault(claim, fault):
    assert evidence_of(SHIPPED, 50, claim=claim).surprises["claim"].fault == fault
    assert evidence_of(SHIPPED, 100, claim=claim).surprises["claim"].fault


def test_what_a_summary_lacks_is_a_fault_only_in_ours(tmp_path, copy):
    for folder, fault in ((tmp_path / "summaries", False), (SHIPPED, True)):
        found = evidence_of(folder, claim=GAIN | {"n": 1})
        assert (found.verdict("claim"), found.mean("power", "alkf", n=1)) == ("not judged", "n/a")
        assert [surprise.fault for surprise in found.surprises.values()] == [fault, fault]


@pytest.mark.slow
def test_a_few_replicates_give_a_readme_that_says_so(cli, tmp_path, copy):
    record = json.loads((copy / "study.json").read_text())
    (copy / "study.json").write_text(json.dumps(record | {"replicates": 3}))
    for name in ("summary.csv", "differences.csv"):
        change(copy / name, "replicates > 3", replicates=3)
    shutil.copy(COMMITTED, tmp_path)
    status, _, err = cli("paper", "--only", "figure1", "--out", str(tmp_path))
    assert status == 0
    assert "synthetic has another number of replicates (3)" in err
    assert "other results of `synthetic`" in (tmp_path / "README.md").read_text(encoding="utf-8")
