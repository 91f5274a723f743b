"""How often the assertions pass, ask for more and refute, on simulated FDPs: `python examples/error_rates.py`."""

import numpy as np

from simstudy.performance.inference import verdict_of  # what the assertions and the printed table both use

ALPHA, TOLERANCE, RISK, STUDIES = 0.1, 0.05, 0.01, 2000
LAWS = {
    "Steady: among 20 discoveries": lambda rng, rate, shape: rng.binomial(20, rate, shape) / 20,
    "All or nothing": lambda rng, rate, shape: (rng.random(shape) < rate) * 1.0,
    "0.05, with a rare 1": lambda rng, rate, shape: np.where(rng.random(shape) < (rate - 0.05) / 0.95, 1, 0.05),
}


def shares(studies, ceiling, tolerance):
    verdicts = np.array([verdict_of(values, ceiling, tolerance, RISK) for values in studies])
    asks, refutes = np.mean(verdicts == "too few"), np.mean(verdicts == "exceeds")
    return " / ".join(f"{100 * share:.1f}" for share in (abs(1 - asks - refutes), asks, refutes))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("Percentages that pass / ask for more / refute")
    for name, law in LAWS.items():
        for replicates in (25, 100, 1000):
            shape = STUDIES, replicates
            row = [shares(law(rng, rate, shape), ALPHA, TOLERANCE) for rate in (0.1, 0.15, 0.2)]
            for rate in (0.1, 0.15):
                losses = law(rng, rate, shape) - law(rng, ALPHA, shape)
                row.append(shares((1 + losses) / 2, 0.5, TOLERANCE / 2))
            print("|", " | ".join([name, str(replicates), *row]), "|", flush=True)
