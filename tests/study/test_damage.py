"""Damage to a store is never read as a number, and costs only what it touched."""

import errno
import shutil
from pathlib import Path

import pandas as pd
import pytest

from simstudy import InputError, load_study, run_study
from simstudy.study.storage.records import FitRecord, RunRecord
from simstudy.study.storage.store import Store
from simstudy.study.storage.writer import Writer
from simstudy.user_code.project import Project
from tests.study import toys

pytestmark = pytest.mark.usefixtures("no_figures")


def run(out, replicates):
    return run_study(toys.shifts, {"top": toys.top}, replicates=replicates, out=out)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two runs, of two fits and of three more."""
    out = tmp_path_factory.mktemp("sound")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simstudy.study.results.publishing.write_study_figures", lambda *_: ([], []))
        for replicates in (2, 5):
            run_study(toys.shifts, {"top": toys.top}, replicates=replicates, out=out, workers=1)
    return out


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "study")


def first(folder, kind):
    return min((folder / "store" / kind).iterdir())


def flipped(content, position, bit):
    return content[:position] + bytes([content[position] ^ (1 << bit)]) + content[position + 1 :]


@pytest.mark.parametrize("kind", ["results", "runs"])
def test_no_flipped_bit_changes_a_number(sound, folder, rng, kind):
    whole = load_study(sound).replicates
    path = first(folder, kind)
    content = path.read_bytes()
    noticed = 0
    for position in rng.choice(len(content), 25, replace=False):
        path.write_bytes(flipped(content, position, int(rng.integers(8))))
        study = load_study(folder)
        is_noticed = any("is damaged" in note for note in study.notes)
        kept = whole[2:].reset_index(drop=True) if is_noticed and kind == "results" else whole
        pd.testing.assert_frame_equal(study.replicates, kept)
        noticed += is_noticed
    assert noticed > 20


def test_the_fits_of_a_damaged_file_are_computed_again(sound, folder, capsys):
    first(folder, "results").write_bytes(b"half")
    pd.testing.assert_frame_equal(toys.numbers(run(folder, 5)), toys.numbers(load_study(sound)))
    assert "2 fits to run" in capsys.readouterr().err


def test_stray_copies_and_strangers_change_nothing(sound, folder):
    for kind in ("runs", "results", "spare"):
        path = first(folder, kind)
        shutil.copy(path, path.with_name(f"Copy of {path.name}"))
        shutil.copy(path, path.with_name(f"{path.stem} (1){path.suffix}"))
    (folder / "store/runs/notes.json").write_text("[]")
    pd.DataFrame({"power": [1.0]}).to_parquet(folder / "store/results/mine.parquet")
    study = run(folder, 6)
    pd.testing.assert_frame_equal(study.replicates[:5], load_study(sound).replicates)
    assert all(name in " ".join(study.notes) for name in ("Copy of", "notes.json", "mine.parquet"))
    assert len(study.drop(method="top").set_aside) == 6


def test_a_lost_record_has_a_spare_and_without_that_costs_only_its_own_fits(folder):
    first(folder, "runs").unlink()
    study = load_study(folder)
    assert len(study.replicates) == 5
    assert "spare copy is used" in study.notes[0]
    first(folder, "spare").unlink()
    study = load_study(folder)
    assert study.replicates["replicate"].tolist() == [2, 3, 4]
    assert "its 2 fits were computed" in study.notes[0]
    assert len(run(folder, 5).replicates) == 5


def test_damaged_functions_are_not_loaded(folder):
    for path in folder.glob("store/code/*"):
        path.write_bytes(flipped(path.read_bytes(), 50, 0))
    with pytest.raises(InputError, match="is damaged"):
        load_study(folder).replay(replicate=0)


def test_rows_go_to_a_new_file_if_the_last_cannot_be_replaced(tmp_path, monkeypatch):
    store = Store(tmp_path)
    writer = Writer(store, store.add_record(RunRecord("study", "", Project(tmp_path), {})))
    replace = Path.replace

    def refuse(source, target):
        if target.exists():
            raise PermissionError(errno.EACCES, "a reader has it open")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    for replicate in range(3):
        writer.add([FitRecord("a", replicate, "ok")])
        writer.flush()
    assert sorted(store.rows()["replicate"].to_pylist()) == [0, 1, 2]
