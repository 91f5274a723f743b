"""How often assert_fdr and assert_no_worse pass, refute and ask for more, on simulated FDPs: `python examples/error_rates.py`."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats

from simstudy import testing
from simstudy.testing import _judge_changes, _judge_shares  # the helpers, once they have their table of cells

ALPHA, TOLERANCE, STUDIES = 0.1, 0.05, 1000
LAWS = {
    "0 or 1": lambda rng, rate, shape: (rng.random(shape) < rate) * 1.0,
    "Among 20 discoveries": lambda rng, rate, shape: rng.binomial(20, rate, shape) / 20,
    "0 in half, else among 10": lambda rng, rate, shape: (
        rng.binomial(10, 2 * rate, shape) / 10 * rng.integers(2, size=shape)
    ),
}


def fdr_test(values):
    cells = pd.DataFrame(
        {"mean": values.mean(axis=1), "mcse": stats.sem(values, axis=1), "replicates": values.shape[1]}
    )
    _judge_shares(cells, np.full(len(cells), ALPHA), TOLERANCE, "the FDR", is_ceiling=True)


def baseline_test(changes):
    cells = pd.DataFrame({"metric": "fdp", "change": changes.mean(axis=1), "mcse": stats.sem(changes, axis=1)})
    _judge_changes(cells.assign(replicates=changes.shape[1], is_equal=~changes.any(axis=1)), TOLERANCE)


def shares(test, studies):
    counts = Counter()
    for values in studies:
        try:
            test(values)
            counts["passes"] += 1
        except AssertionError as failure:
            counts["asks" if "too few" in str(failure) else "refutes"] += 1
    return " / ".join(f"{100 * counts[outcome] / STUDIES:.1f}" for outcome in ("passes", "asks", "refutes"))


if __name__ == "__main__":
    testing._failure = lambda sentence, table: AssertionError(sentence)  # the tables are slow to print
    rng = np.random.default_rng(0)
    print("Percentages that pass / ask for more / refute")
    for name, law in LAWS.items():
        for replicates in (100, 700):
            designs = [(0.1, 1), (0.1, 10), (0.15, 1), (0.2, 1)]
            row = [shares(fdr_test, law(rng, rate, (STUDIES, cells, replicates))) for rate, cells in designs]
            for rate in (0.1, 0.15):
                shape = STUDIES, 1, replicates
                row.append(shares(baseline_test, law(rng, rate, shape) - law(rng, ALPHA, shape)))
            print("|", " | ".join([name, str(replicates), *row]), "|", flush=True)
