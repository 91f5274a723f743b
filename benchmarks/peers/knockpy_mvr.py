"""Time knockpy's MVR on the covariance and groups in a folder."""

import sys
import time
from pathlib import Path

import numpy as np
from knockpy import smatrix

folder = Path(sys.argv[1])
sigma, groups = np.load(folder / "sigma.npy"), np.load(folder / "groups.npy")
start = time.perf_counter()
s = smatrix.compute_smatrix(sigma, groups=groups + 1, method="mvr")
np.savez(folder / "answer.npz", s=s, seconds=time.perf_counter() - start)
