"""False modifiers, where events are so rare that an arm often has none in a subgroup by chance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import analyze
from simstudy.methods.separation import Dispersion

ALPHA = 0.1
REPLICATES = 200
ROWS = 400


def false_modifiers(replicates):
    """The p-value that they exceed α. A tenth of the rows have about three events, and the treatment does nothing."""
    rng = np.random.default_rng(0)
    count = 0
    for _ in range(replicates):
        table = pd.DataFrame({"w": rng.integers(2, size=ROWS), "frail": np.arange(ROWS) < ROWS / 10, "years": 1.0})
        table["y"] = rng.poisson(0.075, ROWS)
        found = analyze(table, "y", "w", "frail", exposure="years", sampler="design", alpha=ALPHA, workers=1)
        count += len(found.modifiers) > 0
    return stats.binomtest(count, replicates, ALPHA, alternative="greater").pvalue


@pytest.mark.slow
def test_false_modifiers_stay_at_their_level():
    assert false_modifiers(REPLICATES) > 0.01


@pytest.mark.slow
def test_the_usual_distribution_of_the_likelihood_ratio_would_exceed_it(monkeypatch):
    monkeypatch.setattr(Dispersion, "tail", lambda _, statistic, freedom: stats.chi2.sf(statistic, 1) / 2)
    assert false_modifiers(REPLICATES) < 0.01
