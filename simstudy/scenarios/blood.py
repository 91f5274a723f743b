"""The blood donation experiment, with its real design and simulated donors and outcomes (Appendix A4.2)."""

import itertools
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from simstudy._utils.signatures import Amplitude, SampleSize
from simstudy.data import Dataset, Factor, Truth
from simstudy.knockoffs import DiscreteLaw, metropolized_knockoffs, optimal_knockoffs
from simstudy.laws import Discrete
from simstudy.matrix import Array

DONORS = 80_000
INCENTIVES = 5
ARMS = {"00000": 14, "10000": 11, "11000": 11, "10100": 11, "11100": 11, "10110": 11, "11101": 11}  # thousands
DESIGN = DiscreteLaw(np.array([list(map(int, arm)) for arm in ARMS]), np.array(list(ARMS.values())) / 80)
SAMPLERS = {"metropolized": metropolized_knockoffs, "optimal": optimal_knockoffs}
COVARIATES = (
    "male",
    "married",
    "resident",
    "under_25",
    "student",
    "under_16_years",
    "rh_negative",
    "not_type_o",
    "recent",
)
COVARIATE_SIGNS = np.array([-1, 1, 1, -1, -1, -1, 1, -1, 0])


def blood(
    rng: Generator,
    *,
    n: SampleSize = DONORS,
    amplitude: Amplitude = 0.4,
    covariate_effect: Amplitude = 0.2,
    sampler: Literal["metropolized", "optimal"] = "metropolized",
) -> tuple[Dataset, Truth]:
    """Simulate the paper's experiment on blood donation, which has a binary outcome.

    The variables are five incentives, assigned according to the seven arms of the real experiment. There are nine
    binary covariates. The outcome follows a logistic model and has mean 1/2.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the arms, the covariates, the outcome and the knockoffs.
    n : int, default 80000
        The number of donors.
    amplitude : float, default 0.4
        The size of the effects. An incentive adds 0, 1 or 2 times this value to a donor's log odds, depending on the
        donor's covariates.
    covariate_effect : float, default 0.2
        The size of each covariate's effect on the log odds. The covariate `recent` has no effect.
    sampler : {"metropolized", "optimal"}, default "metropolized"
        Whether the knockoffs come from `metropolized_knockoffs` or `optimal_knockoffs`. Both are exact.

    Returns
    -------
    data : Dataset
        The incentives with their knockoffs and their exact distribution, and the covariates as factors.
    truth : Truth
        The coefficients of each donor. All five incentives have an effect, unless `amplitude` is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import scenarios
    >>> data, truth = scenarios.blood(np.random.default_rng(0), n=1000)
    >>> data.x.shape, data.family
    ((1000, 5), 'logistic')
    """
    x = DESIGN.sample(n, rng)
    z = _population().sample(n, rng)
    coefficients = amplitude * _multipliers(z)
    log_odds = (coefficients * x.T).sum(axis=0) + covariate_effect * z @ COVARIATE_SIGNS
    y = rng.random(n) < expit(log_odds + _intercept(amplitude, covariate_effect))
    factors = tuple(
        Factor(name, codes, (f"{name}=0", f"{name}=1")) for name, codes in zip(COVARIATES, z.T.copy(), strict=True)
    )
    data = Dataset(
        x=x.astype(np.int8),
        knockoffs=SAMPLERS[sampler](x, DESIGN, rng).astype(np.int8),
        groups=np.arange(INCENTIVES),
        y=y * 1.0,
        family="logistic",
        z=np.asfortranarray(z, dtype=np.int8),
        factors=factors,
        prespecified=(COVARIATES.index("male"), COVARIATES.index("student")),
        law=Discrete(_chances()[DESIGN.index(x)]),
    )
    causal = np.arange(INCENTIVES if amplitude else 0)
    return data, Truth(causal, coefficients[causal], np.zeros(len(causal), dtype=bool), heterogeneous=True)


def blood_tables(rng: Generator) -> dict[str, pd.DataFrame]:
    """Compute the paper's two tables of knockoff diagnostics for the `blood` experiment.

    Each table covers both samplers, on 80,000 simulated donors.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the arms and the knockoffs.

    Returns
    -------
    dict of str to pandas.DataFrame
        The table `knockoff_moments` has the means and standard deviations of the incentives X1 to X5 and of their
        knockoffs Xk1 to Xk5. The table `knockoff_correlations` has their correlations.
    """
    x = DESIGN.sample(DONORS, rng)
    numbers = range(1, INCENTIVES + 1)
    names = [f"X{j}" for j in numbers] + [f"Xk{j}" for j in numbers]
    pairs = {}
    for name, draw in SAMPLERS.items():
        pairs[name] = pd.DataFrame(np.hstack([x, draw(x, DESIGN, rng)]), columns=names)
    moments = pd.concat(
        {name: table.agg(["mean", "std"]) for name, table in pairs.items()}, names=["sampler", "moment"]
    )
    correlations = pd.concat({name: table.corr() for name, table in pairs.items()}, names=["sampler", "column"])
    return {
        "knockoff_moments": moments.round(3).reset_index(),
        "knockoff_correlations": correlations.round(3).reset_index(),
    }


def _multipliers(z: Array) -> Array:
    """How many amplitudes (5, n) each incentive is worth to each donor."""
    male, married, resident, _, student, under_16_years, _, _, recent = z.T
    reminder = (1 - resident) + (1 - recent)
    reward = student + student * male
    friend = (1 - male) + (1 - married)
    return np.array([reminder, reward, friend, student + male, under_16_years], dtype=np.float64)


@cache
def _chances() -> Array:
    """In each arm, the probability (7, 5) that each incentive is given, given the other four."""
    points, shares = DESIGN.points, DESIGN.probabilities
    flipped = DESIGN.find(points[:, None, :] ^ np.eye(points.shape[1], dtype=points.dtype))  # negative if no arm
    flipped_shares = np.where(flipped >= 0, shares[flipped], 0)
    as_it_is = shares[:, None] / (shares[:, None] + flipped_shares)
    return np.where(points, as_it_is, 1 - as_it_is)


@cache
def _population() -> DiscreteLaw:
    """The real covariates are not public. These frequencies are plausible for young urban donors, and no more."""
    points = np.array(list(itertools.product((0, 1), repeat=len(COVARIATES))))
    under_25 = points[:, COVARIATES.index("under_25")]
    student = points[:, COVARIATES.index("student")]
    chances: dict[str, float | Array] = {
        "male": 0.6,
        "married": np.where(under_25, 0.05, 0.7),
        "resident": 0.45,
        "under_25": np.where(student, 0.95, 0.25),
        "student": 0.3,
        "under_16_years": np.where(student, 0.35, 0.65),
        "rh_negative": 0.01,
        "not_type_o": 0.67,
        "recent": 0.3,
    }
    terms = [
        np.where(is_true, chances[name], 1 - np.asarray(chances[name]))
        for name, is_true in zip(COVARIATES, points.T, strict=True)
    ]
    return DiscreteLaw(points, np.prod(terms, axis=0))


@cache
def _intercept(amplitude: float, covariate_effect: float) -> float:
    """Set on the population rather than the sample, so that the rows stay independent."""
    from scipy.optimize import brentq  # slow to import, and every study's workers load this module

    people = _population()
    log_odds = (
        amplitude * DESIGN.points @ _multipliers(people.points) + covariate_effect * people.points @ COVARIATE_SIGNS
    )

    def excess_mean(intercept: float) -> float:
        return float(DESIGN.probabilities @ expit(log_odds + intercept) @ people.probabilities - 0.5)

    reach = np.abs(log_odds).max() + 1
    return float(brentq(excess_mean, -reach, reach))
