"""The FDR and power of our methods and of regression in the hard cases: `python examples/hard_cases/study.py`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import simstudy
from simstudy.scenarios import regression

ALPHA, REPLICATES = 0.1, 100
METHODS = ["joint_alkf", "bayes_alkf", "coin_alkf", "scan", "alkf", "global_kf", "ols_bh", "interaction_bh"]
# Each departs from the defaults of `regression` as its name says.
CASES = {
    "Defaults": {},
    "100 rows": {"n": 100, "amplitude": 0.5},
    "Four signals": {"sparsity": 0.1},
    "Local effects only": {"prop_global": 0, "amplitude": 0.4},
    "Correlation 0.8": {"correlation": 0.8, "amplitude": 0.45},
    "Noise t(2)": {"noise": "t2", "amplitude": 0.6},
    "Unequal variances": {"noise": "heteroscedastic"},
    "Binary outcome": {"link": "logistic", "amplitude": 0.9},
    "Curved link": {"link": "curved"},
    "Quadratic effects": {"amplitude": 0},
    "Skewed, estimated law": {"margins": "skewed", "knockoffs": "estimated", "link": "curved"},
}


def hard_case(rng, case):
    data, truth = regression(rng, **CASES[case])
    if case != "Quadratic effects":
        return data, truth
    variables = np.arange(0, 40, 2)
    y = data.y + 0.3 * (data.x[:, variables] ** 2 - 1).sum(axis=1)
    return replace(data, y=y), simstudy.Truth(variables, np.ones((20, len(y))), np.ones(20, dtype=bool))


def draw(summary, path):
    """A table of each measure, shaded by its value."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = {"fdp": (f"FDR, at α = {ALPHA}", "Reds", ALPHA, 0.4), "power": ("Power", "Blues", 0, 1.2)}
    for axes, (metric, (title, colours, low, high)) in zip(
        figure.subplots(1, 2, sharey=True), panels.items(), strict=True
    ):
        rows = summary[summary["metric"] == metric]
        means = rows.pivot(index="case", columns="method", values="mean").loc[list(CASES), METHODS].to_numpy()
        axes.imshow(means, cmap=colours, vmin=low, vmax=high, aspect="auto")
        for (row, column), mean in np.ndenumerate(means):
            colour = "white" if mean > low + 0.6 * (high - low) else "black"
            axes.text(column, row, f"{mean:.2f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(METHODS)), METHODS, rotation=30, ha="right")
        axes.set_yticks(range(len(CASES)), list(CASES))
        axes.set_title(f"{title} (standard errors up to {rows['mcse'].max():.2f})")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    out = Path("outputs/hard_cases")
    study = simstudy.run_study(hard_case, METHODS, {"case": list(CASES)}, replicates=REPLICATES, alpha=ALPHA, out=out)
    print(study.fdr_control.query("verdict == 'exceeds'").to_string(index=False))
    draw(study.summary, out / "hard_cases.png")
