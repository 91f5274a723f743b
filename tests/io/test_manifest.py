"""New results replace the files that a folder lists, and no others."""

import json

import pytest

from simstudy import InputError, run_study
from simstudy.analysis.example import write_example
from simstudy.io.manifest import replacing


def files(folder):
    found = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return {name for name in found if not name.startswith(("knockoffs/", "stages/", "store/"))}


def write(folder, *names, kind="analysis", **options):
    with replacing(folder, kind, **options) as written:
        for name in names:
            path = written.path(name)
            path.parent.mkdir(exist_ok=True)
            path.write_text(name)
    return written.notes


def test_only_listed_files_that_are_as_written_are_removed(tmp_path):
    write(tmp_path, "stale.csv", "figures/stale.png", "edited.csv", "input.csv", "both.csv")
    write(tmp_path, "knockoffs.csv", kind="knockoffs")
    (tmp_path / "edited.csv").write_text("my corrections")
    (tmp_path / "mine.csv").touch()
    (note,) = write(tmp_path, "both.csv", keep=[(tmp_path / "input.csv").resolve()])
    assert files(tmp_path) == {
        "simstudy_files.json",
        "both.csv",
        "edited.csv",
        "input.csv",
        "mine.csv",
        "knockoffs.csv",
    }
    assert note.is_warning
    assert note.text.startswith("edited.csv came from earlier results")
    assert list(json.loads((tmp_path / "simstudy_files.json").read_text())["analysis"]) == ["both.csv"]


def test_results_that_were_interrupted_are_replaced_too(tmp_path):
    write(tmp_path, "first.csv")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path, "analysis") as written:
        written.path("second.csv").touch()
        raise KeyboardInterrupt
    write(tmp_path, "third.csv")
    assert files(tmp_path) == {"simstudy_files.json", "third.csv"}


def test_a_list_cannot_reach_out_of_its_folder(tmp_path):
    write(tmp_path / "out", "../outside.csv")
    write(tmp_path / "out")
    assert (tmp_path / "outside.csv").exists()


@pytest.mark.parametrize(
    ("content", "message"), [("[1]", "damaged"), ("{", "damaged"), ('{"format": 2}', "Upgrade simstudy")]
)
def test_another_file_of_the_lists_name_is_left_alone(tmp_path, content, message):
    (tmp_path / "simstudy_files.json").write_text(content)
    with pytest.raises(InputError, match=message):
        write(tmp_path, "results.csv")
    assert files(tmp_path) == {"simstudy_files.json"}


@pytest.fixture
def run_gwas(cli, tmp_path, quick_figures):
    write_example(tmp_path)
    traits = (tmp_path / "traits.csv").read_text().splitlines()
    rows = [f"{row},{row.split(',')[-1]},{row.split(',')[-1]}" for row in traits[1:201]]
    (tmp_path / "traits.csv").write_text("\n".join([f"{traits[0]},a,b", *rows]))
    words = ["gwas", "--bfile", tmp_path / "cohort", "--pheno", tmp_path / "traits.csv", "--out", tmp_path / "out"]
    words += ["--method", "global_kf", "--motifs", 2, "--iterations", 1, "--outcome"]

    def run(*outcomes):
        status, _, error = cli(*words, *outcomes)
        assert status == 0
        return files(tmp_path / "out"), error

    return run


def test_no_report_of_an_earlier_gwas_stays_beside_the_new_ones(run_gwas):
    alone, _ = run_gwas("height")
    assert run_gwas("a", "b")[0] == {"simstudy_files.json"} | {f"{trait}/{name}" for trait in "ab" for name in alone}
    assert run_gwas("a", "height")[0] == {"simstudy_files.json"} | {
        f"{t}/{name}" for t in ("a", "height") for name in alone
    }
    assert run_gwas("b")[0] == alone


def test_results_that_have_no_list_are_moved_aside(run_gwas, tmp_path):
    def forget():
        for path in (tmp_path / "out").rglob("simstudy_files.json"):
            path.unlink()

    alone = run_gwas("height")[0] - {"simstudy_files.json"}
    forget()
    now, error = run_gwas("a", "b")
    assert {name for name in now if not name.startswith(("a/", "b/"))} == {"simstudy_files.json"} | {
        f"earlier/{n}" for n in alone
    }
    assert "are now in" in error
    forget()
    now, _ = run_gwas("height")
    assert {name for name in now if not name.startswith("earlier/")} == {"simstudy_files.json", *alone}
    assert "earlier/a/report.html" in now


def test_a_studys_figures_are_replaced_and_the_users_stay(tmp_path, quick_figures):
    grid = {"n": [40, 50], "variables": 2, "binary_covariates": 2}
    study = run_study("synthetic", ["global_kf"], grid, replicates=1, out=tmp_path)
    assert set(json.loads((tmp_path / "simstudy_files.json").read_text())["study"]) == files(tmp_path) - {
        ".simstudy_cache.json",
        "simstudy_files.json",
    }
    (tmp_path / "figures/by_hand.png").touch()
    study.drop(n=40)
    assert {"figures/by_hand.png", "figures/by_method.png"} <= files(tmp_path)
    assert "figures/by_n.png" not in files(tmp_path)
