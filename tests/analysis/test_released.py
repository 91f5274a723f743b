"""What released versions stored still opens."""

import shutil

import pandas as pd
import pytest

from simstudy import analyze, gwas, read_table


@pytest.fixture
def released(public_data, tmp_path):
    """A function that gives a writable copy of one of the stored folders."""

    def copy(name):
        source = public_data.parent / "released/21a0f0b" / name
        if not source.is_dir():
            pytest.skip(f"there is no released sample {name} beside the public data sets")
        (tmp_path / name).mkdir()
        for path in source.iterdir():
            shutil.copyfile(path, tmp_path / name / path.name)
        return tmp_path / name

    return copy


def test_released_genotype_knockoffs_open_and_are_reused(cli, released, public_data):
    folder, genetics = released("knockoffs"), public_data / "awkward/genetics"
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    found = gwas(genetics / "cohort", knockoffs=folder, phenotypes=genetics / "traits.tsv", outcome="y", split_on="sex")
    assert len(found.diagnostics) == len(pd.read_csv(folder / "chr20_diagnostics.csv"))
    status, text, _ = cli("knockoffs", "--bfile", genetics / "cohort", "--out", folder)
    assert status == 0
    assert "1 of 1 chromosome was reused" in text
    assert all(path.read_bytes() == content for path, content in stored.items())


def test_released_table_knockoffs_open_and_are_what_their_seed_draws(released, public_data):
    knockoffs = read_table(released("table_knockoffs") / "knockoffs.csv")
    columns = read_table(next(public_data.rglob("many_levels.csv"))), "y", "x*", ["sex", "age"]
    found = analyze(*columns, knockoffs=knockoffs)
    assert "matched by name" in str(found)
    pd.testing.assert_frame_equal(found.hypotheses, analyze(*columns, sampler="design").hypotheses)
