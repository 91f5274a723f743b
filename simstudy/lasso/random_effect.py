"""The effect that relatives share, as further coefficients with a ridge penalty, over which every fit is minimised.

With loadings B and a variance τ, the loss gains |c|²/2τ and the prediction B·c. For the Gaussian loss that is the lasso on
data whitened by I + τBB', but no column is changed, so genotypes stay bytes.
"""

import numpy as np

from simstudy.lasso.design import Design
from simstudy.lasso.losses import fit_residuals
from simstudy.lasso.products import Block, Vectors
from simstudy.matrix import Array, take_entries
from simstudy.relatives import Relatives, column_sizes, shared_columns

MAX_STEPS = 30  # at each call. The next goes on from where this one stops
TIGHTENING = 10  # the effect's tolerance is this many times smaller than the columns'
LEAST_VARIANCE = 1e-4  # of a whitened column, below which it is rounding error
LARGEST_LOGISTIC_WEIGHT = 0.25
LARGEST_LOGISTIC_VARIANCE = 25.0  # of the log odds, at which a family all but decides the outcome


class RandomEffect:
    """Each fit's coefficients (k, fits), from its training rows. A validation row gets its relatives' effect.

    `scales` (p + 1,) has the standard deviation of each column once it is whitened, by which its penalty is scaled.
    """

    def __init__(self, relatives: Relatives, design: Design, y: Array, logistic: bool) -> None:
        self._structure = relatives.structure
        self._design = design
        self._logistic = logistic
        self._loadings = relatives.structure.loadings[design.order]
        self._transposed = self._loadings.T
        self._variance = relatives.ratio
        if logistic:  # λ is a ratio on the scale of y, whose noise has the variance var(y) / (1 + λ)
            self._variance = min(relatives.ratio * (1 + relatives.ratio) / float(y.var()), LARGEST_LOGISTIC_VARIANCE)

        self.scales = np.ones(design.n_columns)
        self._share = relatives.share
        self._related_rows = np.flatnonzero(self._structure.has_relative)
        self._shared = shared_columns(self._structure.loadings, self._structure.has_relative)[self._related_rows]
        sizes = column_sizes(self._shared, np.ones(len(self._related_rows)))
        self._whitening = (relatives.ratio / (1 + relatives.ratio * sizes)).astype(np.float32)

        folds = np.repeat(np.arange(design.n_fits - 1), design.fold_sizes)
        is_training = folds[:, None] != np.arange(design.n_fits)
        self._training_sizes = is_training.sum(axis=0).astype(np.float32)
        self._steps = self._inverse_curvatures(is_training * (LARGEST_LOGISTIC_WEIGHT if logistic else 1.0))
        self._coefficients = np.zeros_like(self._steps)
        self._effects = np.zeros((design.n_fits, design.n_rows), dtype=np.float32)

    @property
    def effects(self) -> Array:
        """The whole sample's fit of each row's effect (n,), with the rows as they were given."""
        return self._unsorted(self._effects[-1].astype(np.float64))

    def measure(self, span: slice, block: Block) -> None:
        """Fill in the `scales` of these columns.

        Relatives are more alike in a SNP than in its knockoff, so whitening shrinks the SNP more. With one penalty for
        both, the lasso would prefer the knockoff.
        """
        related = take_entries(block.values, self._related_rows).T.astype(np.float32, order="C")
        related -= block.centres.astype(np.float32)
        if block.support is not None:
            related *= block.support[0, self._related_rows, None]
        totals = self._shared.T @ related
        unit = block.inverses**2 / self._design.n_rows
        of_related = np.einsum("ij,ij->j", related, related) * unit
        absorbed = self._whitening @ (totals * totals) * unit + self._share * (1 - of_related)
        self.scales[span] = np.sqrt(np.maximum(1 - absorbed, LEAST_VARIANCE))

    def fit_residuals(self, eta: Array, y: Array, tolerances: Array, out: Array) -> tuple[Array, Array]:
        """As `losses.fit_residuals`, with the best effects added to `eta` and their penalty to the training losses.

        Each step minimises a quadratic bound on the loss. For families and the Gaussian loss the bound is exact.
        """
        n_fits, n = self._effects.shape
        eta[:n_fits, :n] += self._effects
        for step in range(MAX_STEPS + 1):
            training, validation = fit_residuals(eta, y, self._design.bounds, self._logistic, out)
            gradient = (self._transposed @ out[:, :n].T) * self._training_sizes - self._coefficients / self._variance
            change = gradient * self._steps
            gains = np.einsum("kf,kf->f", gradient, change) / self._training_sizes
            if step == MAX_STEPS or (gains * TIGHTENING <= tolerances).all():
                break
            self._coefficients += change
            eta[:n_fits, :n] -= self._effects
            self._effects[:] = (self._loadings @ self._coefficients).T
            eta[:n_fits, :n] += self._effects
        squares = np.einsum("kf,kf->f", self._coefficients, self._coefficients, dtype=np.float64)
        return training + squares / (2 * self._variance * self._training_sizes), validation

    def reweigh(self, weights: Array) -> None:
        """Set the row weights (n,) of `absorbed`."""
        self._weights = weights.astype(np.float32)
        self._shrinkage = self._inverse_curvatures(weights[:, None])

    def absorbed(self, weighted: Vectors) -> Vectors:
        """Weighted columns W·x, less what the effect takes up of each: W·B·(I/τ + B'WB)⁻¹·B'W·x. It writes into them."""
        columns = weighted.floats[:, : self._design.n_rows]
        coefficients = (self._transposed @ columns.T) * self._shrinkage
        columns -= (self._loadings @ coefficients).T * self._weights
        return Vectors(weighted.floats)

    def _inverse_curvatures(self, weights: Array) -> Array:
        """(k, F), for weights (n, F) whose rows are sorted by fold."""
        bounds = self._structure.size_bounds(self._unsorted(weights))
        return np.asarray(1 / (1 / self._variance + bounds), dtype=np.float32)

    def _unsorted(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self._design.order] = values
        return out
