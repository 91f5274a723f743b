import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import Dataset, Factor, InputError, Truth, analyze, methods
from simstudy.matrix import view
from tests.study.in_process import study_in_process

NAMES = ["ols_bh", "ols_by", "interaction_bh"]
GROUPS = np.array([0, 1, 1, 2, 3, 3, 3])

# For each variable: its p-value, and its first column's coefficient and interval. Firth's estimate is the fixed point of
# glm on responses that are adjusted by their leverages.
R_TESTS = """
arguments <- commandArgs(TRUE)
all <- read.csv(arguments[1])
groups <- c(0, 1, 1, 2, 3, 3, 3)
for (rows in list(TRUE, all$a == 0, all$a == 1, all$b == 0, all$b == 1, all$b == 2)) {
  d <- all[rows, ]
  x <- as.matrix(d[1:7])
  z <- as.matrix(d[c("a", "b")])
  z <- z[, apply(z, 2, sd) > 0]
  if (arguments[2] == "lm") {
    fit <- lm(d$y ~ x + z)
    intervals <- confint(fit)
  } else {
    fit <- glm(d$y ~ x + z, family = binomial, control = list(epsilon = 1e-12))
    design <- model.matrix(fit)
    beta <- coef(fit)
    for (step in seq_len(if (arguments[2] == "firth") 30 else 0)) {
      h <- hat(design * sqrt(dlogis(drop(design %*% beta))), intercept = FALSE)
      beta <- coef(glm((d$y + h / 2) / (1 + h) ~ x + z, family = quasibinomial, weights = 1 + h, start = beta))
    }
    covariance <- solve(crossprod(design * sqrt(dlogis(drop(design %*% beta)))))
    intervals <- beta + outer(sqrt(diag(covariance)), qnorm(c(0.025, 0.975)))
  }
  for (variable in 0:3) {
    k <- 1 + which(groups == variable)
    if (arguments[2] == "lm") {
      p <- anova(lm(d$y ~ x[, groups != variable] + z), fit)[2, "Pr(>F)"]
    } else {
      p <- pchisq(drop(beta[k] %*% solve(covariance[k, k], beta[k])), length(k), lower.tail = FALSE)
    }
    cat(sprintf("%.15g", c(p, mean(intervals[k[1], ]), intervals[k[1], ])), "\\n")
  }
}
"""


def sample(rng, n=240, family="gaussian", effect=0.4):
    z = np.column_stack([rng.integers(2, size=n), rng.integers(3, size=n)]) * 1.0
    x = rng.standard_normal((n, 7)) + rng.standard_normal((n, 1)) + z[:, :1]
    eta = effect * (x[:, 0] * z[:, 0] + x[:, 1] - x[:, 2]) + 0.3 * z[:, 1] - 0.5
    y = eta + rng.standard_normal(n) if family == "gaussian" else (eta + rng.logistic(size=n) > 0) * 1.0
    return Dataset(x=x * np.geomspace(1e-3, 1e3, 7) + 5, y=y, z=z, groups=GROUPS, family=family)


def p_values(data, name="ols_bh"):
    return methods.run(name, data, 0.1, None).p_values


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize(
    ("model", "family", "n", "effect", "tolerance"),
    [("lm", "gaussian", 240, 0.4, 1e-7), ("firth", "logistic", 240, 0.4, 1e-3), ("glm", "logistic", 9000, 0.05, 0.02)],
)
def test_p_values_and_intervals_are_those_of_r(rng, tmp_path, model, family, n, effect, tolerance):
    data = sample(rng, n, family, effect)
    pd.DataFrame(data.x).assign(a=data.z[:, 0], b=data.z[:, 1], y=data.y).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "tests.R").write_text(R_TESTS)
    printed = subprocess.run(["Rscript", "tests.R", "data.csv", model], cwd=tmp_path, capture_output=True, check=True)
    from_r = np.array(printed.stdout.split(), dtype=float).reshape(6, 4, 4).transpose(1, 0, 2)
    for name, expected in [("ols_bh", from_r[:, 0]), ("interaction_bh", from_r[:, 1:].reshape(-1, 4))]:
        result = methods.run(name, data, 0.1, rng)
        np.testing.assert_allclose(np.log(result.p_values), np.log(expected[:, 0]), rtol=tolerance, atol=tolerance)
        is_single = np.isin(result.partition.variables, [0, 2])
        errors = (result.effects - expected[:, 1:]) / (expected[:, 3:] - expected[:, 2:3])
        assert np.abs(errors[is_single]).max() < tolerance
        assert np.isnan(result.effects[~is_single]).all()


@pytest.mark.parametrize(("name", "adjust"), [("ols_bh", "bh"), ("ols_by", "by"), ("interaction_bh", "bh")])
def test_one_adjustment_covers_every_test(rng, name, adjust):
    result = methods.run(name, sample(rng), 0.1, rng)
    np.testing.assert_allclose(result.q_values, stats.false_discovery_control(result.p_values, method=adjust))
    assert list(result.rejected) == list(result.q_values <= 0.1)
    assert result.calibration == "p_values"


def test_interaction_bh_finds_the_level_and_takes_the_whole_sample_without_factors(rng):
    data = sample(rng, 2000)
    result = methods.run("interaction_bh", data, 1e-4, rng)
    found = [data.describe(result.partition.subgroups[h]) for h in np.flatnonzero(result.rejected[:5])]
    assert found == ["z1=1", "z2=0", "z2=1", "z2=2"]
    np.testing.assert_array_equal(p_values(replace(data, factors=()), "interaction_bh"), p_values(data))


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_column_that_others_determine_is_not_tested_and_changes_no_other_test(rng, family):
    data = sample(rng, family=family)
    x, z = data.x, data.z
    plain = p_values(data)

    def with_column(column, variable):
        return p_values(replace(data, x=np.column_stack([x, column]), groups=np.append(GROUPS, variable)))

    np.testing.assert_allclose(with_column(np.full(240, 0.1), 4), [*plain, 1], rtol=1e-3)
    np.testing.assert_allclose(with_column(z[:, 0] - z[:, 1], 4), [*plain, 1], rtol=1e-3)
    np.testing.assert_allclose(with_column(3 * x[:, 0], 4), [1, *plain[1:], 1], rtol=1e-3)
    np.testing.assert_allclose(with_column(x[:, 1] + x[:, 2], 1), plain, rtol=1e-3)
    # A copy of one of a variable's columns leaves only the other to test.
    apart = p_values(replace(data, groups=np.array([0, 4, 1, 2, 3, 3, 3])))
    np.testing.assert_allclose(with_column(x[:, 1], 4), [*apart[:4], 1], rtol=1e-3)


def test_nearly_collinear_columns_keep_their_accuracy(rng):
    x = rng.standard_normal((100, 3))
    y = x[:, 1] + rng.standard_normal(100)
    close = np.column_stack([x[:, 0], x[:, 0] + 1e-6 * x[:, 1], x[:, 2]])
    np.testing.assert_allclose(p_values(Dataset(x=close, y=y))[1:], p_values(Dataset(x=x, y=y))[1:], rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
@pytest.mark.parametrize("columns", [9, 10, 30])
def test_too_few_rows_give_p_values_of_one_and_a_warning(rng, family, columns):
    data = Dataset(x=rng.standard_normal((10, columns)), y=np.arange(10) % 2, family=family)
    for form in (data, replace(data, x=view(data.x), wide=True)):
        with pytest.warns(UserWarning, match="no more rows than coefficients"):
            assert (p_values(form) == 1).all()


def test_a_tiny_level_is_not_tested_and_the_rest_are(rng):
    data = replace(sample(rng), factors=(Factor.from_values("rare", np.arange(240) < 4),))
    with pytest.warns(UserWarning, match="no more rows"):
        common, rare = p_values(data, "interaction_bh").reshape(4, 2).T
    assert (rare == 1).all()
    np.testing.assert_array_equal(common, p_values(data.take(np.arange(4, 240))))


def test_an_outcome_without_noise_has_no_test(rng):
    data = sample(rng)
    assert (p_values(replace(data, y=np.ones(240))) == 1).all()
    with pytest.warns(UserWarning, match="exactly"):
        assert (p_values(replace(data, y=2 * data.x[:, 3])) == 1).all()


def test_a_variable_that_separates_a_binary_outcome_is_found(rng):
    x = rng.standard_normal((200, 4))
    x[:, 0] = x[:, 0] > 0
    result = methods.run("ols_bh", Dataset(x=x, y=x[:, 0], family="logistic"), 0.1, rng)
    assert result.rejected.tolist() == [True, False, False, False]
    assert np.isfinite(result.effects).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"clusters": np.arange(240) // 2}, "clusters"),
        ({"weights": np.ones(240)}, "weights"),
        ({"family": "poisson"}, "poisson"),
        ({"family": "logistic"}, "logistic"),
        ({"y": np.full(240, np.nan)}, "finite"),
        ({"x": np.full((240, 7), np.inf)}, "finite"),
    ],
)
def test_data_that_a_regression_cannot_take_are_refused(rng, change, cause):
    with pytest.raises(InputError, match=cause):
        p_values(replace(sample(rng), **change))


@pytest.mark.parametrize("name", NAMES)
def test_an_analysis_refuses_them(rng, name):
    table = {"drug": rng.integers(2, size=60), "y": rng.standard_normal(60)}
    with pytest.raises(InputError, match=f"{name} is a rival for simulation studies"):
        analyze(table, "y", "drug", sampler="design", method=name)
    with pytest.raises(InputError, match="Use auto"):
        getattr(methods, name)().check_genotypes()


def without_knockoffs(rng):
    x = rng.standard_normal((100, 3))
    beta = np.array([1.0, 0, 0])
    return Dataset(x=x, y=x @ beta + rng.standard_normal(100)), Truth.from_coefficients(beta)


def test_a_study_of_them_needs_no_knockoffs():
    study = study_in_process(without_knockoffs, NAMES, {}, 3)
    assert (study.replicates["power"] == 1).all()
    assert study.replicates["interval_width"].between(0.3, 0.5).all()
