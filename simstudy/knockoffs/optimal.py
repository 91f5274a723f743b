"""Optimal design knockoffs, this project's sampler for a discrete law with small support.

The swaps of a pair (x, x̃) sweep out a box with one or two levels in each coordinate, and a joint law is exchangeable
exactly when it is uniform on each box. So every valid sampler is a mixture of boxes inside the support that has the
design as its marginal, and a linear programme can choose among them all.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.knockoffs.arguments import as_matrix, check_generator
from simstudy.knockoffs.discrete_law import DiscreteLaw, corners
from simstudy.matrix import Array

MAX_SUPPORT = 300
MAX_BOXES = 20_000
SOLVER_TOLERANCE = 1e-7  # by which the second programme may exceed the first one's optimum
CERTAIN = 1 - 1e-12  # a level this likely does not vary, and has no correlation


class SupportTooLarge(InputError):
    """The linear programme would take too long."""


@dataclass(frozen=True)
class Boxes:
    """Each box's `low` and `high` corner (B, p), and its `members`: indices of points, opposite to those reversed."""

    low: Array
    high: Array
    members: list[Array]


def optimal_knockoffs(x: Array, law: DiscreteLaw, rng: Generator) -> Array:
    """Draw exact knockoffs of discrete variables that are as weakly correlated with the variables as possible.

    Every valid joint distribution of a row and its knockoff is a mixture of simple components, and a linear programme
    chooses their weights. This sampler is not in the paper.

    Parameters
    ----------
    x : ndarray of shape (n, p)
        The levels of the variables, as integers counted from 0. Each row must be one of the points of `law`.
    law : DiscreteLaw
        The joint distribution of a row of `x`.
    rng : numpy.random.Generator
        The random number generator.

    Returns
    -------
    knockoffs : ndarray of shape (n, p)
        The knockoffs, with the same dtype as `x`.

    Raises
    ------
    SupportTooLarge
        If the distribution has more than 300 points, or the mixture has more than 20,000 components. It is a subclass
        of `InputError`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import DiscreteLaw, optimal_knockoffs
    >>> rng = np.random.default_rng(0)
    >>> law = DiscreteLaw(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.array([0.4, 0.1, 0.1, 0.4]))
    >>> optimal_knockoffs(law.sample(100, rng), law, rng).shape
    (100, 2)
    """
    check_generator(rng)
    x = as_matrix(x, "x")
    cumulative = np.cumsum(optimal_coupling(law), axis=1)
    observed = law.index(x)
    uniforms = rng.random(len(x))
    chosen = np.empty(len(x), dtype=np.intp)
    for point, totals in enumerate(cumulative):
        rows = observed == point
        chosen[rows] = np.searchsorted(totals / totals[-1], uniforms[rows], side="right")
    return law.points[chosen].astype(x.dtype)


def optimal_coupling(law: DiscreteLaw) -> Array:
    """The exchangeable law (S, S) of (X, X̃) that minimises the largest self-correlation, and then their sum.

    A self-correlation is |corr(1{X_j = a}, 1{X̃_j = b})|. Bounding it for a ≠ b too keeps the knockoff of a factor
    from being a mere relabelling of its levels, which would leave the lasso unable to tell the two apart.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    boxes = _boxes(law)
    sizes = np.array([len(members) for members in boxes.members])
    # These three have an entry for each corner of each box.
    box_of = np.repeat(np.arange(len(sizes)), sizes)
    points = np.concatenate(boxes.members)
    opposites = np.concatenate([members[::-1] for members in boxes.members])
    marginal = sparse.csr_array((1 / sizes[box_of], (points, box_of)))
    slopes, intercepts = _correlations(law, boxes)

    def solve(slack: Array, ceiling: float | None) -> Array:
        """Minimise the sum of the slack variables, each of which bounds some of the |correlations|."""
        n_slack = slack.shape[1]
        solution = linprog(
            np.concatenate([np.zeros(len(sizes)), np.ones(n_slack)]),
            A_ub=sparse.block_array([[slopes, -slack], [-slopes, -slack]]),
            b_ub=np.concatenate([intercepts, -intercepts]),
            A_eq=sparse.hstack([marginal, sparse.csr_array((len(law.points), n_slack))]),
            b_eq=law.probabilities,
            bounds=[(0, None)] * len(sizes) + [(0, ceiling)] * n_slack,
        )
        if not solution.success:
            raise RuntimeError(f"the linear programme for the knockoffs failed: {solution.message}")
        return np.maximum(solution.x, 0.0)

    if not len(intercepts):  # a single point
        return np.ones((1, 1))
    largest_correlation = solve(sparse.csr_array(np.ones((len(intercepts), 1))), None)[-1]
    weights = solve(sparse.eye_array(len(intercepts)), largest_correlation + SOLVER_TOLERANCE)[: len(sizes)]
    coupling = np.zeros((len(law.points), len(law.points)))
    np.add.at(coupling, (points, opposites), (weights / sizes)[box_of])
    # The solver meets the marginals only to its tolerance. Any shortfall goes to X̃ = X, which is always exchangeable.
    coupling *= min(1.0, float(np.min(law.probabilities / np.maximum(coupling.sum(axis=1), 1e-300))))
    coupling[np.diag_indices_from(coupling)] += np.maximum(law.probabilities - coupling.sum(axis=1), 0.0)
    return coupling


def _boxes(law: DiscreteLaw) -> Boxes:
    """Every box whose corners all lie in the support."""
    if len(law.points) > MAX_SUPPORT:
        raise SupportTooLarge(f"optimal design knockoffs take at most {MAX_SUPPORT} points, not {len(law.points)}")
    # A box's lowest and highest corners are both points of the support, so this meets each box once.
    lows, highs = np.nonzero((law.points[:, None] <= law.points[None]).all(axis=2))
    if len(lows) > MAX_BOXES:
        raise SupportTooLarge(f"optimal design knockoffs weigh at most {MAX_BOXES:,} boxes, not {len(lows):,}")
    kept, members = [], []
    for index, (low, high) in enumerate(zip(law.points[lows], law.points[highs], strict=True)):
        free = np.flatnonzero(low != high)
        n_corners = 2 ** len(free)
        if n_corners > len(law.points):
            continue
        box = np.tile(low, (n_corners, 1))
        box[:, free] = corners(low[free], high[free])
        found = law.find(box)
        if (found >= 0).all():
            kept.append(index)
            members.append(found)
    return Boxes(law.points[lows[kept]], law.points[highs[kept]], members)


def _correlations(law: DiscreteLaw, boxes: Boxes) -> tuple[Array, Array]:
    """The self-correlations as `slopes @ weights − intercepts`, for weights on the boxes."""
    slopes, intercepts = [], []
    for j in range(law.points.shape[1]):
        shares = law.marginal(j)
        levels = np.flatnonzero((shares > 0) & (shares < CERTAIN))
        spread = np.sqrt(shares * np.abs(1 - shares))
        if len(levels) == 2:  # the three correlations then have one size
            levels = levels[1:]
        for a, b in itertools.combinations_with_replacement(levels, 2):
            joint = ((boxes.low[:, j] == a) & (boxes.high[:, j] == b)) / (1 if a == b else 2)
            slopes.append(joint / (spread[a] * spread[b]))
            intercepts.append(shares[a] * shares[b] / (spread[a] * spread[b]))
    return np.array(slopes), np.array(intercepts)
