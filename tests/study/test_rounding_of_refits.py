"""A refit on another processor agrees if only its rounding differs."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from simstudy import methods, scenarios
from simstudy.metrics import true_shares
from simstudy.study.execution.confirming import Unconfirmed, confirm_for_test
from simstudy.study.storage.result_json import differences, encode
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import read_study


@pytest.mark.parametrize(("error", "expected"), [(1e-5, []), (1e-3, ["the statistics"])])
def test_single_precision_rounding_is_no_difference_but_a_small_change_is(rng, error, expected):
    data, truth = scenarios.synthetic(rng, n=200, variables=6)
    result = methods.run(methods.global_kf(), data, 0.5, rng)
    other = replace(result, statistics=result.statistics * (1 + error))
    texts = [encode(each, data, 1.0, true_shares(data, each, truth)) for each in (result, other)]
    assert differences(*texts) == expected


METHOD = """
from pathlib import Path

import numpy as np
from simstudy import PValues


def noisy(data, alpha, rng):
    # The p-values change as the file says: in all fits or in a share of them, and one may become a discovery.
    change, share, last = map(float, Path("change.txt").read_text().split())
    p_values = np.linspace(0.5, 0.9, data.x.shape[1])
    p_values[0], p_values[-1] = 1e-9, last
    return PValues(p_values * (1 + change * (rng.random() < share)))
"""


@pytest.fixture
def stored_study(tmp_path, monkeypatch, cli, no_figures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delitem(sys.modules, "rounded_method", raising=False)
    Path("rounded_method.py").write_text(METHOD)
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/noisy.yaml").write_text("_target_: rounded_method.noisy")
    Path("change.txt").write_text("0 1 0.9")
    words = ["--config-dir", "conf", "methods=[noisy]", "scenario.n=50", "replicates=8"]
    status, _, error = cli("run", *words, "workers=1", "out=out")
    assert status == 0, error
    return tmp_path / "out"


def confirms(folder):
    """Whether the refits that a test relies on accept the stored fits. They work on a copy, in which they are recorded."""
    copy = shutil.copytree(folder, folder.with_name("copy"))
    stored = read_study(Store.existing(copy))
    try:
        confirm_for_test(stored, stored.history.setups, None, 1)
    except Unconfirmed as error:
        assert "refit" in str(error)
        return False
    finally:
        shutil.rmtree(copy)
    return True


def test_verify_and_tests_tell_rounding_from_a_real_difference(stored_study, cli, monkeypatch):
    def counts(change):
        Path("change.txt").write_text(change)
        status, output, _ = cli("verify", stored_study, "--workers", 1)
        found = re.search(r"Identical: (\d+)\. Equal up to rounding: (\d+)\. Different: (\d+)\.", output)
        identical, rounded, different = map(int, found.groups())
        assert status == (different > 0)
        assert confirms(stored_study) == (status == 0)
        return identical, rounded, different

    assert counts("0 1 0.9") == (8, 0, 0)
    assert counts("1e-6 1 0.9") == (0, 8, 0)
    assert counts("1e-3 1 0.9") == (0, 0, 8)
    unchanged, _, jumped = counts("0.1 0.45 0.9")
    assert 0 < jumped <= unchanged == 8 - jumped

    monkeypatch.setattr("simstudy.study.execution.refitting.processor", lambda: "another")
    assert counts("1e-3 1 0.9") == (0, 8, 0)
    assert counts("0.1 0.45 0.9") == (unchanged, jumped, 0)  # as when a few fits pick another penalty
    assert counts("0.02 1 0.9") == (0, 0, 8)
    assert counts("0 1 1e-9") == (0, 0, 8)  # another discovery
