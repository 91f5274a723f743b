import warnings
from pathlib import Path

import matplotlib
import pytest
from matplotlib import font_manager

from simstudy import analyze
from simstudy.report import fonts
from tests.analysis.trials import trial


def labels(monkeypatch, tmp_path, installed, levels):
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    fonts._cover.cache_clear()
    found = analyze(trial().replace(dict(zip("FM", levels, strict=True))), "y", "X_1", "sex", sampler="design")
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        figure = found.plot()
        figure.savefig(tmp_path / "figure.png", dpi=30)
    fonts._cover.cache_clear()
    return figure.axes[0].get_yticklabels()[0], [str(own.message) for own in raised if own.category is UserWarning]


def test_an_installed_font_draws_what_the_usual_one_lacks(monkeypatch, tmp_path):
    stix = str(Path(matplotlib.get_data_path()) / "fonts/ttf/STIXGeneral.ttf")
    label, raised = labels(monkeypatch, tmp_path, [stix], "Ⓕ Ⓜ".split())  # noqa: SIM905
    assert (label.get_fontfamily()[-1], raised) == ("STIXGeneral", [])


@pytest.mark.filterwarnings("error::UserWarning")
def test_without_one_there_is_one_note_and_the_levels_stay_apart(monkeypatch, tmp_path):
    label, (note,) = labels(monkeypatch, tmp_path, [], ["女性", "男性"])
    assert "sex=<5973><6027>" in label.get_text()
    assert note.startswith("No installed font has 女")
