"""The frozen types that flow from a scenario or a user's table, through a method, to its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import InputError, UnsuitableData
from simstudy.families import FAMILIES
from simstudy.families.protocol import Family, Loss
from simstudy.laws import Law
from simstudy.matrix import Array, Lazy, Matrix, examples, numbered, take_rows

if TYPE_CHECKING:
    from simstudy.relatives import Relatives

MOST_LEVELS = 10  # of a covariate that is split by its values. One with more is split at its median

Subgroup: TypeAlias = tuple[tuple[int, int], ...]
"""Conditions (factor, level) that all hold in the subgroup. With none, it is the whole sample.

In a method's result, a condition of its own making has a `Rule` in place of the factor, and the level 1.
"""


@dataclass(frozen=True)
class Rule:
    """Rows that no factor of the data marks, such as those above a tree's cut: their `words`, and a bit for each row."""

    words: str
    bits: bytes = field(repr=False)

    @classmethod
    def of(cls, words: str, members: Array) -> Rule:
        return cls(words, np.packbits(members).tobytes())

    def factor(self, n_rows: int) -> Factor:
        codes = np.unpackbits(np.frombuffer(self.bits, dtype=np.uint8), count=n_rows)
        return Factor(self.words, codes, (f"not {self.words}", self.words))


@dataclass(frozen=True)
class Factor:
    """A covariate divided into levels, from which subgroups can be defined.

    Parameters
    ----------
    name : str
        The name of the covariate.
    codes : array of shape (n,)
        The level of each row, counted from 0.
    conditions : tuple of str
        A description of each level, such as `age<=41.5`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Factor
    >>> Factor.from_values("sex", np.array(["m", "f", "m"]))
    Factor(name='sex', codes=array([1, 0, 1]), conditions=('sex=f', 'sex=m'))
    """

    name: str
    codes: Array
    conditions: tuple[str, ...]

    @classmethod
    def from_values(cls, name: str, values: Array) -> Factor:
        """Make a factor with one level for each distinct value.

        Parameters
        ----------
        name : str
            The name of the covariate.
        values : array of shape (n,)
            The value of the covariate in each row.

        Returns
        -------
        Factor
            The factor, with its levels in sorted order.
        """
        levels, codes = np.unique(values, return_inverse=True)
        return cls(name, codes, tuple(f"{name}={format_value(level)}" for level in levels.tolist()))


def format_value(value: object) -> str:
    """A value as its owner would write it: 1, not 1.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@dataclass(frozen=True, kw_only=True)
class Context:
    """All that is known of a sample apart from its variables and their knockoffs.

    `Dataset` describes the fields.
    """

    y: Array
    z: Array
    factors: tuple[Factor, ...]
    groups: Array
    family: str = "gaussian"
    prespecified: tuple[int, ...] | None = None
    wide: bool = False
    min_rows: int = 0
    cuts: tuple[Factor, ...] = ()
    events: Array | None = None
    clusters: Array | None = None
    weights: Array | None = None
    x_owners: Array | None = None
    z_owners: Array | None = None
    z_names: Sequence[str] | None = None
    exposure: Array | None = None
    relatives: Relatives | None = None

    @property
    def splitters(self) -> tuple[Factor, ...]:
        """The `factors` followed by the `cuts`. The conditions of a subgroup refer to positions in this tuple."""
        return (*self.factors, *self.cuts)

    @property
    def n_rows(self) -> int:
        """The number of rows, n."""
        return len(self.y)

    @property
    def n_variables(self) -> int:
        """The number of variables. It is less than the number of columns if `groups` joins some columns."""
        return int(self.groups[self.groups.argmax()]) + 1  # quicker than `max` on a short array

    @property
    def outcome_family(self) -> Family:
        """The object that `family` names."""
        return FAMILIES[self.family] if self.exposure is None else FAMILIES[self.family].with_exposure()

    @property
    def lasso_family(self) -> Loss:
        """The lasso's loss for this family, if it has one."""
        loss = self.outcome_family.loss
        if loss is None:
            raise InputError(f"only scan takes the {self.family} family")
        return loss

    def rows(self, subgroup: Subgroup) -> Array:
        """Find the rows that belong to a subgroup.

        Parameters
        ----------
        subgroup : tuple of (int, int)
            The conditions that define the subgroup. Each is a pair (factor, level), where the factor is a position in
            `splitters`. The empty tuple is the whole sample.

        Returns
        -------
        array of int
            The indices of the rows, in increasing order.
        """
        inside = np.ones(self.n_rows, dtype=bool)
        for factor, level in subgroup:
            inside &= self._splitter(factor).codes == level
        return np.flatnonzero(inside)

    def columns(self, variables: Array) -> Array:
        """Find the columns that belong to some variables.

        Parameters
        ----------
        variables : array of int
            The variables, numbered as in `groups`.

        Returns
        -------
        array of int
            The indices of the columns, in increasing order.
        """
        chosen = np.zeros(self.n_variables, dtype=bool)
        chosen[variables] = True
        return np.flatnonzero(chosen[self.groups])

    def describe(self, subgroup: Subgroup) -> str:
        """Describe a subgroup in words.

        Parameters
        ----------
        subgroup : tuple of (int, int)
            The conditions that define the subgroup, as pairs (factor, level).

        Returns
        -------
        str
            The conditions joined by `&`, as in `sex=f & age<=41.5`. The whole sample is `all`.
        """
        return " & ".join(self._splitter(factor).conditions[level] for factor, level in subgroup) or "all"

    def _splitter(self, factor: int | Rule) -> Factor:
        return factor.factor(self.n_rows) if isinstance(factor, Rule) else self.splitters[factor]

    def context(self) -> dict[str, Any]:
        """These fields alone, as keyword arguments for another view of the same sample."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Context)}


@dataclass(frozen=True, kw_only=True)
class Dataset(Context):
    """The data that a scenario returns and a method receives.

    All arguments are keyword-only, and only `x` and `y` are required. Each is also available as an attribute.

    Parameters
    ----------
    x : array of shape (n, d)
        The variables to test.
    knockoffs : array of shape (n, d), optional
        A knockoff of each column of `x`. The knockoff filters require them. `x` and `knockoffs` are stored with the
        same dtype: int8 if both are int8 with values from −64 to 63, and float64 otherwise.
    y : array of shape (n,)
        The outcome. In the logistic family it is 0 or 1.
    z : array of shape (n, m), optional
        The covariates, as numeric columns that can enter a regression.
    factors : tuple of Factor, optional
        The covariates that may define subgroups. By default each column of `z` becomes a factor. A column with at most
        ten distinct values gets a level for each value, and any other is split at its median.
    groups : array of shape (d,), optional
        The variable that each column of `x` belongs to, counted from 0. The columns of one variable are tested
        together. By default each column is a separate variable.
    law : Discrete, Normal, Randomised or Fitted, optional
        The distribution of each variable given the covariates and the other variables. `scan` uses it.
    family : {"gaussian", "logistic", "poisson", "cox"}, default "gaussian"
        The type of outcome: continuous, binary, a count or a survival time.
    prespecified : tuple of int, optional
        The positions in `factors` of the covariates that define the subgroups of `fixed_lkf` and `separate_kf`. By
        default all the factors do.
    wide : bool, default False
        Whether the methods use the paper's shortcuts for very many variables (Appendix A2.3). It is true for genotypes,
        and in `analyze` when the variables have more than 500 columns.
    min_rows : int, default 0
        The smallest subgroup that the knockoff methods may create. They skip a split that would make a smaller one.
    cuts : tuple of Factor, default ()
        For `scan`, the candidate splits of continuous covariates, each at one threshold. Cuts with the same name belong
        to one covariate, and replace the factor of that name.
    events : array of shape (n,), optional
        In the cox family, 1 where `y` is the time of an event and 0 where it is censored.
    clusters : array of shape (n,), optional
        A cluster label for each row. Rows with the same label need not be independent.
    weights : array of shape (n,), optional
        Survey weights, for `scan`. They must not be affected by any variable.
    x_owners : array of shape (d,), optional
        A label for each column of `x`. Columns with the same label are the dummy variables of one categorical variable,
        with one level omitted.
    z_owners : array of shape (m,), optional
        The same kind of label for each column of `z`. A negative label marks a nonlinear function or a product of the
        other covariates.
    z_names : sequence of str, optional
        The names of the columns of `z`. A method can use them to define a subgroup, as in `age>43.7`. By default they
        are the column names if `z` is a DataFrame, and otherwise `z1`, `z2` and so on.
    exposure : array of shape (n,), optional
        In the poisson family, the length of time over which each count was observed.
    relatives : object, optional
        A model of the random effect that related individuals share. `gwas` and the scenario `genetic` create it, and
        the knockoff methods adjust for it.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Dataset, Factor
    >>> rng = np.random.default_rng(0)
    >>> x, knockoffs = rng.standard_normal((2, 100, 3))
    >>> smoker = np.arange(100) % 2
    >>> data = Dataset(
    ...     x=x,
    ...     knockoffs=knockoffs,
    ...     y=x[:, 0] * smoker + rng.standard_normal(100),
    ...     z=smoker[:, None] * 1.0,
    ...     factors=(Factor.from_values("smoker", smoker),),
    ... )
    >>> smokers = ((0, 1),)  # factor 0 is at level 1
    >>> data.describe(smokers), len(data.rows(smokers))
    ('smoker=1', 50)
    """

    x: Matrix
    # None stands for a default, which only the knockoffs keep.
    knockoffs: Matrix = None  # type: ignore[assignment]
    z: Array = None  # type: ignore[assignment]
    factors: tuple[Factor, ...] = None  # type: ignore[assignment]
    groups: Array = None  # type: ignore[assignment]
    law: Law | None = None

    def __post_init__(self) -> None:
        self._fill_in()
        self._check()
        if self.knockoffs is None:
            if not isinstance(self.x, Lazy):
                object.__setattr__(self, "x", np.asfortranarray(self.x, dtype=np.float64))
        elif not isinstance(self.x, Lazy) and not isinstance(self.knockoffs, Lazy):
            # One type for both, or the type would tell a variable from its knockoff.
            dtype = np.int8 if _fits_bytes(self.x) and _fits_bytes(self.knockoffs) else np.float64
            x = np.asfortranarray(self.x, dtype=dtype)
            knockoffs = x if self.knockoffs is self.x else np.asfortranarray(self.knockoffs, dtype=dtype)
            object.__setattr__(self, "x", x)
            object.__setattr__(self, "knockoffs", knockoffs)

    def _fill_in(self) -> None:
        values = vars(self)
        if hasattr(self.z, "columns") and self.z_names is None and self.z_owners is None:  # a DataFrame
            values["z_names"] = [str(name) for name in self.z.columns]
        values["x"] = _as_matrix(self.x, "x")
        values["y"] = np.asarray(self.y)
        values["z"] = np.empty((len(self.y), 0)) if self.z is None else _as_matrix(self.z, "z")
        if self.knockoffs is not None:
            values["knockoffs"] = _as_matrix(self.knockoffs, "knockoffs")
        if self.groups is None:
            values["groups"] = np.arange(self.x.shape[1])
        if self.factors is None:
            values["factors"] = tuple(_factors_of(self.z, self.z_names))

    def _check(self) -> None:
        shape = (self.n_rows, len(self.groups))
        if self.x.shape != shape or (self.knockoffs is not None and self.knockoffs.shape != shape):
            of_knockoffs = "" if self.knockoffs is None else f" and knockoffs {self.knockoffs.shape}"
            raise InputError(f"x has shape {self.x.shape}{of_knockoffs}, but y and groups call for {shape}")
        covariates = [self.z, *(factor.codes for factor in self.splitters)]
        if self.z.ndim != 2 or any(len(values) != self.n_rows for values in covariates):
            raise InputError(f"z must be a matrix, and it and every factor must have the {self.n_rows} rows of y")
        n_given = self.z.shape[1] if self.z_owners is None else np.count_nonzero(np.asarray(self.z_owners) >= 0)
        if self.z_names is not None and len(self.z_names) != n_given:
            raise InputError(f"z_names has {len(self.z_names)} names, and z has {n_given} columns")
        if FAMILIES.named(self.family).has_events != (self.events is not None):
            raise InputError("the cox family and events go together: give both or neither")
        for name, values in self._by_row().items():
            if np.shape(values) != (self.n_rows,):
                raise InputError(f"{name} must have one entry for each of the {self.n_rows} rows of y")
        if self.relatives is not None and getattr(self.relatives, "n_rows", None) != self.n_rows:
            raise InputError(f"relatives must be the model that gwas or a scenario made for these {self.n_rows} rows")
        if self.exposure is not None and not (self.outcome_family.has_ratios and (self.exposure > 0).all()):
            raise InputError("the exposure must be positive in every row")
        if self.law is not None:
            if not isinstance(self.law, Law):
                raise InputError(f"`law` must be a distribution from simstudy.laws, not {type(self.law).__name__}")
            self.law.check(self.x)

    def take(self, rows: Array) -> Dataset:
        """Select a subset of the rows.

        Parameters
        ----------
        rows : array of int
            The indices of the rows to keep, in increasing order.

        Returns
        -------
        Dataset
            The data restricted to those rows, including the factors, the distribution, the events, the clusters and the
            weights.
        """
        return replace(
            self,
            x=take_rows(self.x, rows),
            knockoffs=self.knockoffs if self.knockoffs is None else take_rows(self.knockoffs, rows),
            y=self.y[rows],
            z=self.z[rows],
            factors=tuple(replace(factor, codes=factor.codes[rows]) for factor in self.factors),
            cuts=tuple(replace(cut, codes=cut.codes[rows]) for cut in self.cuts),
            law=None if self.law is None else self.law.take(rows),
            relatives=self.relatives and self.relatives.take(rows),
            **{name: values[rows] for name, values in self._by_row().items()},
        )

    def for_scan(self) -> tuple[Dataset, int | None]:
        """The data as `scan` takes them, and the smallest subgroup if their source sets that for every method."""
        if self.law is None:
            self.require_knockoffs("scan needs the variables' distribution, as `law`, or else")
        return self, None

    def require_knockoffs(self, needs: str) -> None:
        """Refuse data without knockoffs. The message starts with `needs`."""
        if self.knockoffs is None:
            raise UnsuitableData(
                f"{needs} knockoffs, and this Dataset has none. Give it `knockoffs`, for example from "
                "simstudy.knockoffs.gaussian_knockoffs, or use a method such as ols_bh."
            )

    def _by_row(self) -> dict[str, Any]:
        """The optional fields with an entry for each row, where they are given."""
        optional = {
            "events": self.events,
            "clusters": self.clusters,
            "weights": self.weights,
            "exposure": self.exposure,
        }
        return {name: values for name, values in optional.items() if values is not None}


def _factors_of(z: Array, names: Sequence[str] | None) -> Iterator[Factor]:
    for position, column in enumerate(z.T):
        name = names[position] if names is not None and position < len(names) else f"z{position + 1}"
        factor = Factor.from_values(name, column)
        if len(factor.conditions) > MOST_LEVELS:
            median = float(f"{np.median(column):.4g}")
            factor = Factor(name, (column > median).astype(np.intp), (f"{name}<={median}", f"{name}>{median}"))
        if factor.codes.min() < factor.codes.max():
            yield factor


def _as_matrix(given: Any, name: str) -> Matrix:
    """A vector is one column."""
    if isinstance(given, Lazy) or (isinstance(given, np.ndarray) and given.ndim == 2):
        return given
    try:
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers, not {type(given).__name__} ({error})") from error
    if matrix.ndim not in (1, 2):
        raise InputError(f"{name} must be a matrix of numbers, not {type(given).__name__} of shape {matrix.shape}")
    return matrix.reshape(len(matrix), -1) if matrix.ndim == 1 else matrix


def _fits_bytes(matrix: Array) -> bool:
    """Whether it is int8, with room for X + X̃ and X − X̃."""
    return bool(matrix.dtype == np.int8 and matrix.min(initial=0) >= -64 and matrix.max(initial=0) < 64)


@dataclass(frozen=True, kw_only=True)
class Cloaked(Context):
    """The data after each variable has been swapped with its knockoff at random in each row.

    A learner receives these data, from `cloak`. It cannot tell a variable from its knockoff, so the same rows can
    afterwards be used to test the subgroups that it chooses. The methods `rows`, `columns` and `describe`, and the
    attributes `n_rows`, `n_variables` and `splitters`, are those of `Dataset`.

    Parameters
    ----------
    first : array of shape (n, d)
        Each entry is the value of either the variable or its knockoff.
    second : array of shape (n, d)
        Each entry is the other value of the pair.
    y, z, factors, groups, family, prespecified, wide, min_rows, cuts
        The outcome, the covariates and the settings of the original `Dataset`, unchanged.
    events, clusters, weights, x_owners, z_owners, z_names, exposure, relatives
        The other fields of the original `Dataset`, unchanged.

    Attributes
    ----------
    copies : tuple of arrays
        `(first, second)`. A learner that uses this attribute works with both `Cloaked` and `Revealed` data.
    """

    first: Matrix
    second: Matrix

    @property
    def copies(self) -> tuple[Matrix, ...]:
        return (self.first, self.second)


@dataclass(frozen=True, kw_only=True)
class Revealed(Context):
    """The real variables without their knockoffs, as the learners of `split_lkf` and `naive_lkf` receive them.

    The methods `rows`, `columns` and `describe`, and the attributes `n_rows`, `n_variables` and `splitters`, are those
    of `Dataset`.

    Parameters
    ----------
    x : array of shape (n, d)
        The real variables.
    y, z, factors, groups, family, prespecified, wide, min_rows, cuts
        The outcome, the covariates and the settings of the original `Dataset`, on the rows that the learner may see.
    events, clusters, weights, x_owners, z_owners, z_names, exposure, relatives
        The other fields of the original `Dataset`, on the same rows.

    Attributes
    ----------
    copies : tuple of arrays
        `(x,)`. A learner that uses this attribute works with both `Cloaked` and `Revealed` data.
    """

    x: Matrix

    @property
    def copies(self) -> tuple[Matrix, ...]:
        return (self.x,)


@dataclass(frozen=True)
class Partition:
    """A list of hypotheses, each about one variable in one subgroup.

    Hypothesis h says that `variables[h]` has no effect in `subgroups[h]`, and `len(partition)` is the number of
    hypotheses, L. The subgroups of one variable must not overlap. `Partition.from_splits` ensures that.

    Parameters
    ----------
    variables : array of shape (L,)
        The variable of each hypothesis, counted from 0.
    subgroups : tuple of L subgroups
        The subgroup of each hypothesis. A subgroup is a tuple of conditions that must all hold, and a condition is a
        pair of positions (factor, level). The empty tuple is the whole sample.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Factor, Partition
    >>> sex = Factor.from_values("sex", np.array(["m", "f", "m"]))
    >>> Partition.from_splits({0: [], 1: [0]}, [sex])  # variable 0 in everyone, and variable 1 in each sex
    Partition(variables=array([0, 1, 1]), subgroups=((), ((0, 0),), ((0, 1),)))
    """

    variables: Array
    subgroups: tuple[Subgroup, ...]

    @classmethod
    def from_splits(cls, splits: Mapping[int, Sequence[int]], factors: Sequence[Factor]) -> Partition:
        """Make the hypotheses from the factors on which each variable is to be split.

        Each variable is tested in every observed combination of the levels of its factors.

        Parameters
        ----------
        splits : mapping of int to sequence of int
            For each variable, the positions in `factors` of the factors to split it on. A variable with an empty list
            is tested in the whole sample. A variable that is not in the mapping is not tested.
        factors : sequence of Factor
            The factors of the data.

        Returns
        -------
        Partition
            The hypotheses, ordered by variable.
        """
        cells: dict[tuple[int, ...], list[Subgroup]] = {(): [()]}
        variables: list[int] = []
        subgroups: list[Subgroup] = []
        for variable in sorted(splits):
            split = tuple(sorted({int(factor) for factor in splits[variable]}))
            if split not in cells:
                cells[split] = _observed_cells(split, factors)
            variables += [variable] * len(cells[split])
            subgroups += cells[split]
        return cls(np.array(variables, dtype=np.intp), tuple(subgroups))

    def __len__(self) -> int:
        return len(self.variables)

    def by_subgroup(self) -> dict[Subgroup, Array]:
        """Group the hypotheses by their subgroup.

        Returns
        -------
        dict of subgroup to array of int
            The indices of the hypotheses about each subgroup. The subgroups are in order of first appearance.
        """
        members: dict[Subgroup, list[int]] = {}
        for hypothesis, subgroup in enumerate(self.subgroups):
            members.setdefault(subgroup, []).append(hypothesis)
        return {subgroup: np.array(hypotheses) for subgroup, hypotheses in members.items()}


def _observed_cells(split: tuple[int, ...], factors: Sequence[Factor]) -> list[Subgroup]:
    cells = numbered(*(factors[factor].codes for factor in split))
    subgroups = []
    for row in examples(cells):
        subgroups.append(tuple((factor, int(factors[factor].codes[row])) for factor in split))
    return subgroups


@dataclass(frozen=True)
class Conjunction:
    """Says that hypothesis h of a result is false when `required[h]` of its variable's `parts` are."""

    parts: Partition
    required: Array


@dataclass(frozen=True)
class Result:
    """The output of a method: the hypotheses that it tested, their statistics, and which it rejected.

    Parameters
    ----------
    partition : Partition
        The L hypotheses that were tested.
    statistics : array of shape (L,)
        The test statistic W of each hypothesis. A large positive value is evidence of an effect.
    q_values : array of shape (L,)
        For each hypothesis, the smallest target FDR at which it is rejected.
    rejected : bool array of shape (L,)
        True for each discovery.
    per_subgroup : bool, default False
        Whether the FDR is controlled only within each subgroup, and not over all the discoveries.
    conjunction : Conjunction, optional
        Given if the hypotheses are partial conjunctions, as from `partial_conjunction`. It holds the subgroups of each
        variable and the number of them in which an effect is required.
    all_or_none : bool, default False
        Whether the filter makes either no discoveries or at least 1/α of them.
    selection_only : bool, default False
        Whether the method only names its discoveries. Its statistics and q-values are then NaN.
    p_values : array of shape (L,), optional
        The p-values, if the method has them.
    levels : array of shape (L,), optional
        The threshold with which each p-value was compared at this α.
    effects : array of shape (L, 3), optional
        The estimated effect in each subgroup, and the lower and upper ends of its confidence interval. An entry is NaN
        where the method gives none.
    calibration : {"signs", "p_values"}, optional
        What the method guarantees under the null hypothesis, which `assert_calibrated` tests. With "signs", each null W
        is equally likely to be positive or negative. With "p_values", the null p-values are valid.
    search_weights : array of shape (L,), optional
        The weight w of each hypothesis, for a method that searches for the subgroups with the smallest p/w. The
        guarantee is then that the smallest p/w over the null subgroups of each variable is a valid p-value.
    """

    partition: Partition
    statistics: Array
    q_values: Array
    rejected: Array
    per_subgroup: bool = False
    conjunction: Conjunction | None = None
    all_or_none: bool = False
    selection_only: bool = False
    p_values: Array | None = None
    levels: Array | None = None
    effects: Array | None = None
    calibration: Literal["signs", "p_values"] | None = None
    search_weights: Array | None = None


@dataclass(frozen=True)
class Truth:
    """The true effects in simulated data, against which a method's discoveries are scored.

    A scenario returns it with the data. `Truth.from_coefficients` is the easiest way to make one.

    Parameters
    ----------
    variables : array of shape (k,)
        The k variables that have an effect, numbered as in the `groups` of the `Dataset`.
    coefficients : array of shape (k, n)
        The effect of each of those variables in each row. It is 0 in a row where the variable has no effect.
    is_global : bool array of shape (k,)
        Whether each effect is global, rather than confined to a subgroup.
    measures : mapping of str to float, optional
        Numbers that describe the replicate, such as its heritability. They appear in the tables beside the metrics.
    shifted : bool, default False
        Whether to compute also the `shift_*` metrics. These score the discoveries in a shifted population, in which
        only the global effects remain.
    units : array of shape (k,), optional
        For each variable, the change in x to which its coefficients refer. The default is 1. A method's estimates are
        assumed to refer to a change of 1. With NaN, the estimates are not compared with the truth.
    n_variables : int, optional
        The total number of variables, including the null ones. It is needed only if the data are not a `Dataset`.
    heterogeneous : bool, default False
        Whether to compute also the metric `heterogeneity`, which measures how much the coefficient varies within the
        discovered subgroups.
    """

    variables: Array
    coefficients: Array
    is_global: Array
    measures: Mapping[str, float] = field(default_factory=dict)
    shifted: bool = False
    units: Array | None = None
    n_variables: int | None = None
    heterogeneous: bool = False

    @classmethod
    def from_coefficients(cls, beta: ArrayLike, measures: Mapping[str, float] | None = None) -> Truth:
        """Make the truth from the coefficients of a model. A variable is null wherever its coefficient is 0.

        Parameters
        ----------
        beta : array of shape (p,), or (p, n)
            The effect of each variable. If effects differ between rows, give the effect of each variable in each row.
        measures : mapping of str to float, optional
            Numbers that describe the replicate, which appear in the tables beside the metrics.

        Returns
        -------
        Truth
            The variables with a nonzero coefficient. An effect is global if it is nonzero in every row.

        Examples
        --------
        >>> from simstudy import Truth
        >>> Truth.from_coefficients([0.0, 1.5, 0.0, -2.0]).variables.tolist()
        [1, 3]
        """
        given: Any = np.asarray(beta)
        if given.ndim not in (1, 2) or given.dtype.kind not in "fiub" or not given.size:
            raise InputError(
                f"the coefficients must be numbers of shape (p,) or (p, n), not {given.dtype} of shape {given.shape}"
            )
        if given.ndim == 1:
            (variables,) = given.nonzero()
            coefficients, is_global = given[variables, None], np.ones(len(variables), dtype=bool)
        else:
            (variables,) = given.any(axis=1).nonzero()
            coefficients = given[variables]
            is_global = coefficients.all(axis=1)
        return cls(variables, coefficients, is_global, measures or {}, n_variables=len(given))
