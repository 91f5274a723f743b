"""The block-diagonal S of Gaussian knockoffs, for which cov(X, X̃) = Σ − S. Both need 0 ≺ S ≺ 2Σ."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh, lapack

from simstudy.errors import InputError
from simstudy.matrix import Array

MAX_PARAMETERS = 3000
MAX_STEPS = 200
TOLERANCE = 1e-9  # on the Newton decrement, as a share of the objective
LEAST_STEP = 1e-9  # at which the line search gives up
RIDGE = 1e-10  # keeps the scaled Hessian positive definite
INSIDE = 1 - 1e-6  # keeps the equicorrelated S strictly below 2Σ


def equicorrelated_s(sigma: Array, groups: Array | None = None) -> Array:
    """Compute the matrix S of equicorrelated Gaussian knockoffs.

    S is the largest multiple of the diagonal blocks of Σ that gives valid knockoffs, with the multiplier at most 1.

    Parameters
    ----------
    sigma : ndarray of shape (d, d)
        The covariance matrix Σ of the variables. It must be positive definite.
    groups : ndarray of shape (d,), default=None
        A group label for each column. The columns of a group form one diagonal block of S. By default S is diagonal.

    Returns
    -------
    s : ndarray of shape (d, d)
        The matrix S. The covariance between the variables and their knockoffs is Σ − S.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import equicorrelated_s
    >>> equicorrelated_s(np.array([[1.0, 0.8], [0.8, 1.0]])).round(2).tolist()
    [[0.4, 0.0], [0.0, 0.4]]
    """
    blocks = sigma * _same_group(sigma, groups)
    return min(1.0, 2 * INSIDE * _least_eigenvalue(sigma, blocks)) * blocks


def mvr_s(sigma: Array, groups: Array | None = None) -> Array:
    """Compute the matrix S of minimum variance-based reconstructability (MVR) Gaussian knockoffs.

    S minimises tr (2Σ − S)⁻¹ + tr S⁻¹, the objective of Spector and Janson (2022). This makes each variable hard to
    predict from the other variables and the knockoffs. The problem is convex, and is solved by Newton's method. If the
    blocks of S have more than 3000 free entries, each block is restricted to be diagonal in the eigenbasis of the
    corresponding block of Σ⁻¹.

    Parameters
    ----------
    sigma : ndarray of shape (d, d)
        The covariance matrix Σ of the variables. It must be positive definite.
    groups : ndarray of shape (d,), default=None
        A group label for each column. The columns of a group form one diagonal block of S. By default S is diagonal.

    Returns
    -------
    s : ndarray of shape (d, d)
        The matrix S. The covariance between the variables and their knockoffs is Σ − S.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import mvr_s
    >>> mvr_s(np.array([[1.0, 0.8], [0.8, 1.0]])).round(2).tolist()
    [[0.23, 0.0], [0.0, 0.23]]
    """
    same = _same_group(sigma, groups)
    precision = _inverse(sigma)
    if precision is None:
        raise InputError("the covariance matrix is not positive definite")
    if np.triu(same).sum() > max(MAX_PARAMETERS, len(sigma)):
        rotation = np.zeros_like(sigma)
        for members in np.unique(same, axis=0):
            block = np.ix_(members, members)
            rotation[block] = np.linalg.eigh(precision[block])[1]
        return rotation @ mvr_s(rotation.T @ sigma @ rotation) @ rotation.T

    start = np.linalg.inv(precision * same) * same  # each group's covariance given all the others
    start *= min(1.0, _least_eigenvalue(sigma, start))
    return _minimise(sigma, start, same)


def _minimise(sigma: Array, s: Array, free: Array) -> Array:
    """Newton's method with backtracking, from a feasible S, over the entries in the mask `free`."""
    rows, columns = np.nonzero(np.triu(free))
    value, inverses = _objective(sigma, s)
    for _ in range(MAX_STEPS):
        direction, decrement = _newton_direction(inverses, rows, columns)
        if decrement <= TOLERANCE * value:
            break
        step = 1.0
        trial_value, trial_inverses = _objective(sigma, s + step * direction)
        while trial_value > value - step * decrement / 4 and step > LEAST_STEP:
            step /= 2
            trial_value, trial_inverses = _objective(sigma, s + step * direction)
        if not trial_value < value:  # rounding has the last word
            break
        s = s + step * direction
        value, inverses = trial_value, trial_inverses
    return s


def mvr_objective(sigma: Array, s: Array) -> float:
    """tr (2Σ − S)⁻¹ + tr S⁻¹; infinite if S is not feasible."""
    return _objective(sigma, s)[0]


def _objective(sigma: Array, s: Array) -> tuple[float, list[Array]]:
    """The MVR objective, and the inverses of 2Σ − S and of S. If S is not feasible: infinity, and no inverses."""
    of_complement = _inverse(2 * sigma - s)
    of_s = _inverse(s)
    if of_complement is None or of_s is None:
        return np.inf, []
    return float(np.trace(of_complement) + np.trace(of_s)), [of_complement, of_s]


def _newton_direction(inverses: list[Array], rows: Array, columns: Array) -> tuple[Array, float]:
    """The step D + D', with D free at the entries given, and its Newton decrement.

    Along E the derivative of tr M⁻¹ is −tr(M⁻²E), and along E and F the second one is 2·tr(M⁻¹EM⁻²F).
    """
    is_diagonal = len(rows) == len(inverses[0])
    squares = [inverse @ inverse.T for inverse in inverses]
    gradient = 2 * (squares[0] - squares[1])[rows, columns]
    hessian = np.zeros((len(rows), len(rows)))
    for inverse, square in zip(inverses, squares, strict=True):
        if is_diagonal:
            hessian += 8 * inverse * square
        else:
            for a, b in ((rows, columns), (columns, rows)):
                for c, d in ((rows, columns), (columns, rows)):
                    hessian += 2 * inverse[np.ix_(a, c)] * square[np.ix_(b, d)]
    scale = 1 / np.sqrt(np.diag(hessian))
    hessian = hessian * scale * scale[:, None] + RIDGE * np.eye(len(rows))
    entries = -scale * cho_solve(cho_factor(hessian), scale * gradient)
    direction = np.zeros_like(inverses[0])
    direction[rows, columns] = entries
    return direction + direction.T, float(-gradient @ entries)


def _inverse(matrix: Array) -> Array | None:
    """The inverse of a positive definite matrix, and None for any other."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) == len(matrix) and (diagonal > 0).all():
        return np.diag(1 / diagonal)
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    lower = lapack.dpotri(factor, lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


def _same_group(sigma: Array, groups: Array | None) -> Array:
    """A mask (d, d) of the pairs of columns that share a group."""
    labels = np.arange(len(sigma)) if groups is None else np.asarray(groups)
    return np.asarray(labels[:, None] == labels)


def _least_eigenvalue(sigma: Array, blocks: Array) -> float:
    """The largest c for which Σ − c·blocks is positive semidefinite."""
    return float(eigh(sigma, blocks, eigvals_only=True, subset_by_index=(0, 0))[0])
