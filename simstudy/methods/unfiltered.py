"""P-values and knockoff statistics that a method returns as they are, for the harness to filter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class PValues:
    """A p-value for each hypothesis. The discoveries are those whose adjusted p-value is at most α.

    Parameters
    ----------
    p : array of shape (L,), or (variables, subgroups)
        By default one for each variable, in the whole sample.
    adjust : {"bh", "by", "holm", "storey", "none"}, default "bh"
        Benjamini–Hochberg; Benjamini–Yekutieli; Holm, for the family-wise error rate; Benjamini–Hochberg with Storey's
        estimate of the share of nulls, at λ = 0.5; or no adjustment.
    subgroups : sequence, optional
        That of each p-value, or of each column of a matrix: words such as "sex=F", or a boolean mask of the rows.
    variables : array of shape (L,), optional
        The variable of each p-value, or of each row of a matrix, if they are not all the variables in order.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> data = simstudy.Dataset(x=np.eye(3), y=np.zeros(3))
    >>> simstudy.methods.run(lambda *_: PValues([0.01, 0.5, 0.04]), data, 0.1, None).rejected.tolist()
    [True, False, True]
    """

    p: ArrayLike
    adjust: Literal["bh", "by", "holm", "storey", "none"] = "bh"
    _: KW_ONLY
    subgroups: Sequence[Any] | None = None
    variables: ArrayLike | None = None


@dataclass(frozen=True)
class KnockoffStatistics:
    """A statistic W for each hypothesis, whose sign is a fair coin if that is null. SeqStep+ picks the discoveries.

    Parameters
    ----------
    W : array of shape (L,), or (variables, subgroups)
        By default one for each variable, in the whole sample.
    subgroups, variables
        As for `PValues`.
    offset : {1, 0}, default 1
        1 for SeqStep+; or 0 for SeqStep, which controls only a modified FDR.
    """

    W: ArrayLike
    _: KW_ONLY
    subgroups: Sequence[Any] | None = None
    variables: ArrayLike | None = None
    offset: int = 1
