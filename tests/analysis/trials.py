import numpy as np
import pandas as pd

VARIABLES = [f"X_{j}" for j in range(1, 13)] + ["dose"]


def trial(n=600, seed=0):
    """X_1 acts on women alone, X_2 on those over 40, X_3 to X_10 and the dose on everyone; X_11 and X_12 are null."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({f"X_{j}": rng.integers(0, 2, n) for j in range(1, 13)})
    table["dose"] = rng.choice(["high", "low", "none"], n)
    table["sex"] = rng.choice(["F", "M"], n)
    table["age"] = rng.permutation(np.arange(n) % 40 + 21)
    table["smoker"] = rng.choice(["yes", "no"], n)
    signal = 4 * table["X_1"] * (table["sex"] == "F") - 4 * table["X_2"] * (table["age"] > 40)
    signal += 1.5 * table[VARIABLES[2:10]].sum(axis=1) + table["dose"].map({"high": 3, "low": 1, "none": 0})
    table["y"] = (signal + rng.normal(size=n)).round(4)
    return table
