"""`replay --write-data` writes files on which `analyze` sees the replicate's own data."""

import shlex

import numpy as np
import pytest

from simstudy import Dataset, Factor, Truth
from simstudy.study.execution.export import write_replicate

ROWS = 120
CLUSTERS = np.arange(ROWS) // 3


class Seen(Exception):
    pass


@pytest.mark.parametrize(
    "given",
    [
        {"clusters": CLUSTERS},
        {"weights": 1.0 + CLUSTERS % 3},
        {"family": "cox", "events": CLUSTERS % 2 * 1.0},
        {"family": "poisson"},
        {"family": "gaussian", "y": CLUSTERS % 2 * 1.0},
        {"family": "logistic", "y": CLUSTERS % 2 * 1.0, "min_rows": 30},
    ],
    ids=" ".join,
)
def test_the_script_analyses_the_data_of_the_replicate(cli, rng, tmp_path, monkeypatch, given):
    x, knockoffs = rng.normal(size=(2, ROWS, 3))
    z = CLUSTERS[:, None] // 20
    fields = {"y": rng.poisson(3, ROWS) * 1.0, "z": z * 1.0, "factors": (Factor.from_values("z", z[:, 0]),)} | given
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.array([0, 1, 1]), **fields)
    folder = tmp_path / "my replicate's data"
    hint = write_replicate(data, Truth(np.array([0]), np.ones((1, ROWS)), np.array([True])), folder)[0]
    assert shlex.split(hint.partition(": ")[2]) == ["sh", str(folder / "analyze.sh")]

    def stop(method, draws, *_):
        raise Seen(next(iter(draws))[0])

    monkeypatch.setattr("simstudy.analysis.table.answer.fit_method", stop)
    monkeypatch.chdir(folder)
    words = shlex.split((folder / "analyze.sh").read_text().partition("&& simstudy")[2])[:-1]
    with pytest.raises(Seen) as caught:
        cli(*words)
    (seen,) = caught.value.args
    assert (seen.family, seen.min_rows) == (data.family, data.min_rows)
    for name in ("x", "knockoffs", "groups", "y", "z", "clusters", "weights", "events"):
        assert (getattr(seen, name) is None) == (getattr(data, name) is None)
        if getattr(data, name) is not None:
            np.testing.assert_allclose(getattr(seen, name), getattr(data, name), err_msg=name)
