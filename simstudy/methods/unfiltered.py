"""P-values and knockoff statistics that a method returns as they are, for the harness to filter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class PValues:
    """The p-values that your own method returns, for simstudy to adjust and threshold.

    The discoveries are the hypotheses whose adjusted p-value is at most α.

    Parameters
    ----------
    p : array of shape (L,), or (variables, subgroups)
        The p-values. By default there is one for each variable, and it refers to the whole sample.
    adjust : {"bh", "by", "holm", "storey", "none"}, default "bh"
        The multiplicity adjustment:

        - "bh": Benjamini–Hochberg.
        - "by": Benjamini–Yekutieli.
        - "holm": Holm, which controls the family-wise error rate.
        - "storey": Benjamini–Hochberg with Storey's estimate of the proportion of nulls, at λ = 0.5.
        - "none": no adjustment.
    subgroups : sequence, optional
        The subgroup of each p-value, or of each column if they form a matrix. A subgroup is a description such as
        "sex=F", or a boolean mask of the rows.
    variables : array of shape (L,), optional
        The variable of each p-value, or of each row if they form a matrix. By default they are all the variables, in
        order.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Dataset, PValues, methods
    >>> def my_method(data, alpha, rng):
    ...     return PValues([0.01, 0.5, 0.04])
    >>> data = Dataset(x=np.eye(3), y=np.zeros(3))
    >>> methods.run(my_method, data, 0.1, np.random.default_rng(0)).rejected.tolist()
    [True, False, True]
    """

    p: ArrayLike
    adjust: Literal["bh", "by", "holm", "storey", "none"] = "bh"
    _: KW_ONLY
    subgroups: Sequence[Any] | None = None
    variables: ArrayLike | None = None


@dataclass(frozen=True)
class KnockoffStatistics:
    """The knockoff statistics that your own method returns, for simstudy to filter with `seqstep`.

    Under the null hypothesis, a statistic must be equally likely to be positive or negative.

    Parameters
    ----------
    W : array of shape (L,), or (variables, subgroups)
        The statistics. A large positive value is evidence of an effect. By default there is one for each variable, and
        it refers to the whole sample.
    subgroups : sequence, optional
        The subgroup of each statistic, or of each column if they form a matrix. A subgroup is a description such as
        "sex=F", or a boolean mask of the rows.
    variables : array of shape (L,), optional
        The variable of each statistic, or of each row if they form a matrix. By default they are all the variables, in
        order.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import KnockoffStatistics, methods, scenarios
    >>> def marginal(data, alpha, rng):
    ...     return KnockoffStatistics(np.abs(data.y @ data.x) - np.abs(data.y @ data.knockoffs))
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.regression(rng)
    >>> methods.run(marginal, data, 0.1, rng).rejected.shape
    (40,)
    """

    W: ArrayLike
    _: KW_ONLY
    subgroups: Sequence[Any] | None = None
    variables: ArrayLike | None = None
    offset: int = 1
