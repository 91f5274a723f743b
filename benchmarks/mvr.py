"""MVR's S matrix against knockpy's."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import HERE, best_time, peer_python, show
from simstudy.knockoffs.s_matrix import mvr_objective, mvr_s

P = 500


def main() -> None:
    rng, alone = np.random.default_rng(0), np.arange(P)
    autoregressive = 0.7 ** np.abs(alone[:, None] - alone)
    factors = rng.standard_normal((1500, 10)) @ rng.standard_normal((10, P)) / 3 + rng.standard_normal((1500, P))
    cases = {
        "AR(1), ρ = 0.7": (autoregressive, alone),
        "Equicorrelated, ρ = 0.5": (0.5 + 0.5 * np.eye(P), alone),
        "Sample correlations of 10 factors": (np.corrcoef(factors.T), alone),
        "AR(1) in groups of 2": (autoregressive, alone // 2),
    }
    rows = []
    for name, (sigma, groups) in cases.items():
        seconds, s = best_time(partial(mvr_s, sigma, groups), budget=0)
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder) / "sigma.npy", sigma)
            np.save(Path(folder) / "groups.npy", groups)
            subprocess.run([peer_python("knockpy"), HERE / "peers/knockpy_mvr.py", folder], check=True)
            with np.load(Path(folder) / "answer.npz") as answer:
                theirs, ratio = float(answer["seconds"]), mvr_objective(sigma, answer["s"]) / mvr_objective(sigma, s)
        rows.append([name, seconds, theirs, theirs / seconds, f"{ratio:.6f}"])
    show(f"MVR at p = {P}", ["Covariance", "Ours (s)", "knockpy (s)", "Time ÷ ours", "Objective ÷ ours"], rows)
