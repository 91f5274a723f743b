import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from simstudy import analyze
from simstudy.sklearn import KnockoffSelector
from tests.analysis.trials import VARIABLES, trial


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_scikit_learns_checks():
    check_estimator(KnockoffSelector(random_state=0))


def test_it_selects_in_a_pipeline_what_analyze_finds():
    table = trial()
    x = table[[*VARIABLES[:12], "age"]]
    selector = KnockoffSelector("joint_alkf", sampler="design", covariates=["age"], random_state=3)
    pipeline = make_pipeline(selector, LinearRegression()).fit(x, table["y"])
    expected = analyze(table, "y", VARIABLES[:12], "age", sampler="design", seed=3).selected
    assert list(selector.get_feature_names_out()) == [*expected, "age"]
    assert set(VARIABLES[2:10]) <= set(expected)
    assert pipeline.score(x, table["y"]) > 0.5
    by_position = selector.set_params(covariates=[-1]).fit(x.to_numpy(), table["y"].to_numpy())
    assert np.array_equal(by_position.transform(x.to_numpy()), x[[*expected, "age"]])
