"""What Python users hand over."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from simstudy import InputError, analyze, analyze_arrays, table_knockoffs
from tests.analysis.trials import VARIABLES, trial

OPTIONS = {"sampler": "design", "method": "global_kf"}


def statistics(table, **options):
    return list(analyze(table, "y", VARIABLES, ["sex", "age"], **OPTIONS | options).hypotheses["W"])


def test_every_kind_of_table_gives_the_same(tmp_path):
    polars, table = pytest.importorskip("polars"), trial()
    table.to_csv(tmp_path / "trial.csv", index=False)
    lists = table.to_dict("list")
    kinds = [lists, pa.table(lists), polars.DataFrame(lists), polars.LazyFrame(lists), tmp_path / "trial.csv"]
    kinds += [str(tmp_path / "trial.csv"), table.to_records(), table.to_dict("records"), table.convert_dtypes()]
    kinds += [table.astype({"X_1": pd.SparseDtype(int, 0), "sex": "category"})]
    expected = statistics(table)
    for kind in kinds:
        assert statistics(kind) == expected


def test_arrays_may_be_sparse_masked_or_named():
    table = trial()
    x, y = table[VARIABLES[:12]].to_numpy(), table["y"].to_numpy()
    plain = analyze_arrays(x, y, **OPTIONS).hypotheses
    assert plain.equals(analyze_arrays(sparse.csr_matrix(x), y[:, None], None, **OPTIONS).hypotheses)
    masked = analyze_arrays(x, np.ma.masked_array(y, np.arange(600) < 7), **OPTIONS)
    assert "Left out 7 of 600 rows" in str(masked)
    with pytest.raises(InputError, match="'X_1' is missing in"):
        analyze_arrays(np.ma.masked_equal(x, 1), y, **OPTIONS)

    named = pd.DataFrame(x, columns=list("abcdefghijkl"))
    found = analyze_arrays(named, table["y"], table[["sex"]], groups=[["X_1", "X_2"], ["c", "d"]], **OPTIONS)
    assert (list(found.hypotheses["variable"][:3]), found.outcome.name) == (["a+b", "c+d", "e"], "y")
    assert "matched by position" in str(analyze_arrays(named, table["y"][::-1], **OPTIONS))


def test_a_generator_is_a_seed_and_knockoffs_keep_the_index():
    table = trial().set_axis([f"row {k}" for k in range(600)])
    first, again, other = (statistics(table, seed=np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert table_knockoffs(table, VARIABLES, None, sampler="design")[0].index.equals(table.index)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"table": own} for own in (None, 3, np.zeros((30, 3)), {"y": [1, 2], "x": [1]}, [1, 2], "absent.csv")),
        *(
            {name: own}
            for name in ("outcome", "variables", "covariates", "strata", "cluster")
            for own in (1.5, np.ones(600))
        ),
        *({name: "many"} for name in ("alpha", "seed", "bins", "workers", "max_splits", "min_rows", "reference")),
        *({name: 2.5} for name in ("method", "family", "sampler", "missing", "groups", "blocks", "date_order")),
        *({name: None} for name in ("outcome", "variables", "alpha")),
        {"sampler": None, "knockoffs": 7},
    ],
    ids=lambda own: next(iter(own)),
)
def test_anything_else_is_an_input_error(wrong):
    with pytest.raises(InputError):
        analyze(**{"table": trial(), "outcome": "y", "variables": VARIABLES, "sampler": "design"} | wrong)


def test_a_wrong_keyword_or_shape_is_an_input_error():
    with pytest.raises(InputError, match="Did you mean 'alpha'"):
        analyze_arrays(np.ones((30, 2)), np.ones(30), alfa=0.1)
    with pytest.raises(InputError, match="shape"):
        analyze_arrays(np.ones((30, 2, 2)), np.ones(30))
    with pytest.raises(InputError, match="argument of table_knockoffs"):
        table_knockoffs(trial(), VARIABLES, sampler="design", alpha=0.1)
