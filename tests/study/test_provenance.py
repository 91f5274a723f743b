"""A digest changes with everything that a function's results depend on, and with nothing else."""

import importlib
import sys
from pathlib import Path

import pytest

from simstudy.errors import WorkerError
from simstudy.user_code.digests import Provenance
from simstudy.user_code.libraries import library_versions
from simstudy.user_code.project import Project

HELPER = "def scale(x):\n    return 2 * x\n\ndef unused():\n    return 1\n"
MODULE = '''
"""A module."""
import functools
import numpy as np
from own_helper import scale, unused

LEVEL = 3
OTHER = 4
TABLE = {"a": np.arange(3)}
TABLE["b"] = 5

class Rule:
    slope = 6
    def apply(self, x):
        return self.slope * x + 7

@functools.cache
def inner(x):
    return [value + 8 for value in x]

def method(data, alpha, rng, k=9):
    """Words."""
    import scipy.stats  # a comment
    return scale(LEVEL) + TABLE["b"] + Rule().apply(k) + inner(()) + method

def neighbour():
    return OTHER + 10 + unused()
'''
MATTER = [
    ("LEVEL = 3", "LEVEL = 30"),
    ("arange(3)", "arange(4)"),
    ('"] = 5', '"] = 50'),
    ("slope = 6", "slope = 60"),
    ("x + 7", "x - 7"),
    ("value + 8", "value + 80"),
    ("k=9", "k=90"),
    ("2 * x", "3 * x"),
]
IDLE = [
    ("OTHER = 4", "OTHER = 40"),
    ("+ 10", "+ 100"),
    ("Words.", "Other words."),
    ("a comment", "another"),
    ("LEVEL = 3", "\n\nimport os\nLEVEL = 3"),
    ("return 1", "return 2"),
]


@pytest.fixture(params=["file", "notebook"])
def digest(request, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def after(old="", new="", provenance=None):
        (tmp_path / "own_helper.py").write_text(HELPER.replace(old, new))
        (tmp_path / "own_module.py").write_text(source := MODULE.replace(old, new))
        for name in ("own_helper", "own_module"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        if request.param == "notebook":
            exec(source, names := {"__name__": "__main__"})
        method = names["method"] if request.param == "notebook" else importlib.import_module("own_module").method
        return (provenance or Provenance()).digest(method)

    return after


def test_an_edit_changes_the_digest_exactly_if_it_matters(digest):
    original = digest()
    assert [edit for edit in MATTER if digest(*edit) == original] == []
    assert [edit for edit in IDLE if digest(*edit) != original] == []


def test_libraries_are_recorded_and_a_later_edit_stops_a_worker(digest):
    digest(provenance=(provenance := Provenance()))
    assert "scipy" in library_versions(provenance.sources.libraries)
    digest(*IDLE[-1])
    provenance.planned(Project(Path())).check()
    digest(*MATTER[-1])
    with pytest.raises(WorkerError, match="edited after this run began"):
        provenance.planned(Project(Path())).check()


def test_what_a_closure_holds_counts():
    def make(level):
        return lambda: level

    assert Provenance().digest(make(1)) == Provenance().digest(make(1)) != Provenance().digest(make(2))
