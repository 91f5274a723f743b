"""The mean or the median, as the tails of the noise grow heavier? Run it as a script, or as the study `averages`."""

import numpy as np

import simstudy


def sample(rng, n=50, df=3):
    return 0.3 + rng.standard_t(df, size=n), {"centre": 0.3}


def mean(y, alpha, rng):
    return {"centre": simstudy.Estimate(y.mean(), se=y.std(ddof=1) / len(y) ** 0.5)}


def median(y, alpha, rng):
    return {"centre": simstudy.Estimate(np.median(y), se=np.median(rng.choice(y, (100, len(y))), axis=1).std())}


if __name__ == "__main__":
    study = simstudy.run_study(sample, [mean, median], {"df": [3, 30]}, replicates=500, alpha=0.05)
    print(
        study.table(rows=["df", "method"], columns="metric", metrics=["bias", "empirical_se", "model_se", "coverage"])
    )
