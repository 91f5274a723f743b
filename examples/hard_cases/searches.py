"""`stress` on each built-in method, and on the samplers for tables: `python examples/hard_cases/searches.py [NAME ...]`."""

import sys
from dataclasses import replace

import pandas as pd

import simstudy
from simstudy.scenarios import regression

# The fits of each search, which are fewer for a slower method.
BUDGETS = {
    3000: ["global_kf", "ols_bh", "ols_by"],
    2000: ["joint_alkf", "interaction_bh"],
    800: ["coin_alkf", "bayes_alkf", "robust_joint_alkf"],
    600: ["scan", "auto", "fixed_lkf", "separate_kf"],
    500: ["split_lkf"],
    400: ["alkf", "uw_alkf", "robust_alkf", "robust_split_lkf"],
}
SAMPLER_FITS = 800
SAMPLER_BOX = {
    "n": (100, 400),
    "variables": (10, 30),
    "correlation": (0.0, 0.9),
    "margins": ["normal", "binary", "skewed"],
    "link": ["linear", "curved"],
}


def sampled(rng, sampler="gaussian", n=300, variables=20, correlation=0.3, margins="normal", link="linear"):
    """`regression` with strong effects, and with the knockoffs that `analyze` would draw."""
    settings = {"n": n, "variables": variables, "correlation": correlation, "margins": margins, "link": link}
    data, truth = regression(rng, amplitude=0.6, **settings)
    table = pd.DataFrame(data.x).add_prefix("x")
    knockoffs = simstudy.table_knockoffs(table, "x*", sampler=sampler, seed=int(rng.integers(2**31)))[0]
    return replace(data, knockoffs=knockoffs.to_numpy(dtype=float), law=None), truth


if __name__ == "__main__":
    searches = {name: ("regression", name, None, fits) for fits, names in BUDGETS.items() for name in names}
    for name in ("gaussian", "mixed"):
        searches[name] = sampled, "global_kf", SAMPLER_BOX | {"sampler": name}, SAMPLER_FITS
    for name in sys.argv[1:] or searches:
        *search, fits = searches[name]
        print(f"{name}: {simstudy.stress(*search, max_fits=fits, progress=False)}\n", flush=True)
