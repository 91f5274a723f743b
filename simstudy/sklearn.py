"""A scikit-learn selector. It needs the extra: `pip install 'simstudy[sklearn]'`."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.analysis.table.pipeline import analyze
from simstudy.errors import InputError
from simstudy.lasso.path import MIN_ROWS
from simstudy.matrix import Array
from simstudy.preprocessing.columns import select
from simstudy.preprocessing.inputs import as_table, check_options

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("simstudy.sklearn needs scikit-learn 1.6 or later: pip install 'simstudy[sklearn]'") from error

__all__ = ["KnockoffSelector"]


class KnockoffSelector(SelectorMixin, BaseEstimator):
    """A scikit-learn feature selector that keeps the features with an effect in some subgroup.

    It runs `simstudy.analyze`. The FDR is controlled over the discoveries, which are pairs of a feature and a subgroup,
    and not over the selected features. Like any selector, it has the methods `transform`, `fit_transform`,
    `get_support` and `get_feature_names_out`. It needs the extra `sklearn`.

    Parameters
    ----------
    method : str or a method, default "auto"
        The method, as in `simstudy.analyze`.
    alpha : float, default 0.1
        The target false discovery rate.
    sampler : str, default "gaussian"
        How the knockoffs are drawn, as in `simstudy.analyze`.
    covariates : str, int or a list of them, optional
        The features to adjust for and to define subgroups by, given by name or position. They are not tested, and are
        always kept.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The seed or the random number generator. An integer gives the same result as `simstudy.analyze` with that seed.
    options : mapping, optional
        Further keyword arguments of `simstudy.analyze`.

    Attributes
    ----------
    support_ : bool array of shape (n_features_in_,)
        True for each feature that is kept.
    analysis_ : Analysis or None
        The full results. It is None if there were fewer than 20 rows, in which case nothing is tested.
    n_features_in_ : int
        The number of features seen during `fit`.
    feature_names_in_ : array of str
        The names of those features. It is defined only if X had column names.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.sklearn import KnockoffSelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 5))
    >>> y = X[:, 0] + X[:, 1] + rng.standard_normal(300)
    >>> KnockoffSelector(random_state=0).fit(X, y).get_support().tolist()
    [True, True, False, False, False]
    """

    def __init__(
        self,
        method: Any = "auto",
        *,
        alpha: float = 0.1,
        sampler: str = "gaussian",
        covariates: Any = None,
        random_state: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.sampler = sampler
        self.covariates = covariates
        self.random_state = random_state
        self.options = options

    def fit(self, X: Any, y: Any) -> Self:
        """Run the analysis and select the features.

        Parameters
        ----------
        X : table, array or sparse matrix of shape (n, n_features)
            The features. The text columns of a table are treated as categorical. The columns of an array are named x0,
            x1 and so on.
        y : array of shape (n,)
            The outcome. If it has two distinct values it is treated as binary. Otherwise it must be numeric.

        Returns
        -------
        KnockoffSelector
            The fitted selector. Any warnings of the analysis are raised as Python warnings.
        """
        settings = {"method": self.method, "alpha": self.alpha, "sampler": self.sampler, **(self.options or {})}
        check_options("KnockoffSelector", settings, analyze, "table", "outcome", "variables", "covariates", "seed")
        table, outcome = self._validated(X, y)
        names = list(table.columns)
        covariates = self._covariate_names(table)
        self.support_ = np.isin(names, covariates)
        self.analysis_ = None
        if len(table) < MIN_ROWS:
            warnings.warn(f"nothing can be tested in under {MIN_ROWS} rows", stacklevel=2)
            return self

        outcome_name = "y"
        while outcome_name in names:
            outcome_name += "_"
        untested = list(covariates)
        for role in ("cluster", "strata", "weights", "event"):
            untested += select(table, settings.get(role), role)
        is_seed = isinstance(self.random_state, Integral | np.random.Generator)
        self.analysis_ = analyze(
            table.assign(**{outcome_name: outcome}),
            outcome_name,
            [name for name in names if name not in untested],
            covariates,
            seed=self.random_state if is_seed else check_random_state(self.random_state),
            **settings,
        )
        for note in self.analysis_.notes:
            if note.is_warning:
                warnings.warn(note.text, stacklevel=2)
        self.support_ |= np.isin(names, self.analysis_.selected)
        return self

    def _validated(self, X: Any, y: Any) -> tuple[pd.DataFrame, pd.Series]:
        """The features by name, and the outcome, both with their rows counted from 0."""
        # What scikit-learn's checks would strip of its types, its order or its mask is only checked for its shape.
        if hasattr(X, "columns") or isinstance(X, np.ma.MaskedArray):
            validate_data(self, X, y, skip_check_array=True)
        else:
            X = validate_data(self, X, accept_sparse="csr", ensure_min_samples=2)
        if y is None:
            raise ValueError("KnockoffSelector requires y to be passed, but the target y is None")
        outcome = as_table(y, "y", matrix=True)
        if outcome.shape != (X.shape[0], 1):
            raise InputError(
                f"y must have one value for each of the {X.shape[0]} rows of X, not the shape {outcome.shape}"
            )
        names = list(getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)]))
        table = as_table(X, "X", matrix=True).set_axis(names, axis=1)
        return table.reset_index(drop=True), outcome.iloc[:, 0].reset_index(drop=True)

    def _covariate_names(self, table: pd.DataFrame) -> list[str]:
        if self.covariates is None:
            return []
        names = list(table.columns)
        given = np.atleast_1d(np.array(self.covariates, dtype=object))
        return select(table, [self._name(covariate, names) for covariate in given], "covariate")

    @staticmethod
    def _name(covariate: Any, names: list[str]) -> Any:
        if not isinstance(covariate, Integral):
            return covariate
        if not -len(names) <= int(covariate) < len(names):
            raise InputError(f"the covariate at position {covariate} is not among the {len(names)} features")
        return names[int(covariate)]

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.asarray(self.support_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
