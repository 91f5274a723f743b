"""The FDR on observational tables: confounders of any shape, and rows in clusters. No variable matters in any of them."""

import numpy as np
import pandas as pd
import pytest

from simstudy import analyze
from simstudy.preprocessing.samplers import gaussian
from simstudy.scenarios import plasmode
from simstudy.testing import assert_fdr, assert_power
from tests.validation.checks import assert_caught, at_most

ALPHA = 0.2
SHAPES = {
    "curved": lambda t, rng: t["age"] ** 2,
    "cyclic": lambda t, rng: np.sin(8 * t["age"]),
    "coded": lambda t, rng: rng.normal(size=11)[t["site"]],
    "interacting": lambda t, rng: t["age"] * t["weight"],
    "curved by sex": lambda t, rng: (t["age"] ** 2 - 1) * (2 * t["sex"] - 1),
    "in a tail": lambda t, rng: t["weight"] > 1.9,
    "linear": lambda t, rng: t["age"] + t["sex"],
}


def confounded(rng, shape, n=500):
    table = pd.DataFrame({"age": rng.uniform(-1.7, 1.7, n), "weight": rng.normal(size=n)})
    table = table.assign(sex=rng.integers(2, size=n), site=rng.integers(1, 11, n))
    shared = np.asarray(SHAPES[shape](table, rng))
    shared = (shared - shared.mean()) / shared.std()
    x = pd.DataFrame(shared[:, None] + rng.normal(size=(n, 12))).add_prefix("x")
    return pd.concat([table, x], axis=1).assign(y=2 * shared + rng.normal(size=n))


def clustered(rng, kind):
    unit, time = np.repeat(np.arange(70), 6), np.tile(np.linspace(-1, 1, 6), 70)[:, None]
    columns = rng.normal(size=(70, 13))[unit]
    if kind == "drifting":
        columns = columns + 2 * rng.normal(size=(70, 13))[unit] * time + 0.3 * rng.normal(size=(420, 13))
    x = pd.DataFrame((columns[:, 1:] > 0) * 1 if kind == "villages" else columns[:, 1:]).add_prefix("x")
    return x.assign(unit=unit, sex=unit % 2, y=columns[:, 0] + 0.3 * rng.normal(size=420))


def outcomes(draw, replicates, covariates=("age", "weight", "sex", "site"), **options):
    """Whether each replicate made any discovery, and whether it gave any warning."""
    options = {"sampler": "gaussian", "alpha": ALPHA, "workers": 1} | options
    analyses = (
        analyze(draw(np.random.default_rng([2, seed])), "y", "x*", covariates, seed=seed, **options)
        for seed in range(replicates)
    )
    rows = [(own.result.rejected.any(), "Warning" in str(own), "flexibly" in str(own)) for own in analyses]
    return pd.DataFrame(rows, columns=["found", "warned", "flexible"], dtype=float)


@pytest.mark.slow
@pytest.mark.parametrize("shape", list(SHAPES)[:-1])
def test_a_confounder_of_any_shape(scale, shape):
    assert at_most(outcomes(lambda rng: confounded(rng, shape), 15 * scale)["found"], ALPHA)
    assert at_most(outcomes(lambda rng: confounded(rng, shape), 6 * scale, method="scan", max_splits=1)["found"], ALPHA)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [lambda z: z.sum(axis=1) ** 2, lambda z: np.sign(z[:, :3]).prod(axis=1)], ids=["index", "triple"]
)
def test_a_confounder_among_many_covariates(scale, shape):
    def draw(rng):
        z = rng.choice([-1, 1], (600, 12))
        shared = shape(z) / shape(z).std()
        table = pd.DataFrame(shared[:, None] + rng.normal(size=(600, 12))).add_prefix("x")
        return table.join(pd.DataFrame(z).add_prefix("z")).assign(y=2 * shared + rng.normal(size=600))

    assert at_most(outcomes(draw, 10 * scale, ["z*"], method="global_kf")["found"], ALPHA)


def test_a_linear_adjustment_is_caught_and_is_warned_of(monkeypatch):
    expand = gaussian.expand
    monkeypatch.setattr(gaussian, "expand", lambda x, z, owners, clusters: expand(x, z[:, :0], owners[:0]))
    results = outcomes(lambda rng: confounded(rng, "curved"), 8)
    assert not at_most(results["found"], ALPHA)
    assert results["warned"].all()


@pytest.mark.slow
def test_a_clean_table_is_left_as_it_is(scale):
    results = outcomes(lambda rng: confounded(rng, "linear"), 30 * scale, method="global_kf")
    assert at_most(results["warned"], 0.05)
    assert at_most(results["flexible"], 0.02)


@pytest.mark.parametrize(
    "kind",
    [pytest.param("visits", marks=pytest.mark.slow), pytest.param("drifting", marks=pytest.mark.slow), "villages"],
)
def test_rows_in_clusters(scale, kind):
    options = {"covariates": ["sex"], "sampler": "design" if kind == "villages" else "gaussian"}
    for method, replicates in (("joint_alkf", 25), ("coin_alkf", 15)):
        results = outcomes(
            lambda rng: clustered(rng, kind), replicates * scale, cluster="unit", method=method, **options
        )
        assert at_most(results["found"], ALPHA)
    careless = outcomes(lambda rng: clustered(rng, kind), 8, **options)
    assert not at_most(careless["found"], ALPHA)
    assert careless["warned"].all()


@pytest.mark.slow
def test_a_plasmode_study_shows_the_harm_of_clusters_and_their_cure(simulate, tolerance, rng, tmp_path):
    clustered(rng, "visits").to_csv(tmp_path / "visits.csv", index=False)
    settings = {"table": str(tmp_path / "visits.csv"), "variables": "x*", "outcome": "y", "alpha": ALPHA}
    assert_caught(simulate(plasmode, ["global_kf"], 40, amplitude=0.0, **settings))
    careful = simulate(plasmode, ["global_kf"], 25, amplitude=1.0, sparsity=0.6, cluster="unit", **settings)
    assert_fdr(careful, tolerance=tolerance)
    assert_power(careful, 0.8, tolerance=tolerance)


def test_a_plasmode_outcome_has_the_real_ones_curve(rng, tmp_path):
    table = confounded(rng, "curved")
    table.to_csv(tmp_path / "curved.csv", index=False)
    settings = {"table": str(tmp_path / "curved.csv"), "variables": "x*", "covariates": "age", "amplitude": 0.0}
    assert np.corrcoef(plasmode(rng, outcome="y", **settings)[0].y, table["age"] ** 2)[0, 1] > 0.85
    with pytest.warns(UserWarning, match=r"give scenario\.outcome"):
        plasmode(rng, **settings)


@pytest.mark.slow
def test_a_step_with_a_dozen_rows_beyond_it_is_adjusted_for():
    results = outcomes(lambda rng: confounded(rng, "in a tail"), 12, method="global_kf")
    assert results["flexible"].all()
    assert not results["warned"].any()
