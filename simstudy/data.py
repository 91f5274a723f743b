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
    """A covariate cut into levels, on which subgroups may be defined.

    `codes` (n,) holds each row's level, and `conditions[level]` says it in words, such as `age<=41.5`.

    Parameters
    ----------
    name : str
        The covariate's name.
    codes : array of shape (n,)
        Each row's level, counted from 0.
    conditions : tuple of str
        Each level in words.

    Examples
    --------
    >>> Factor.from_values("sex", np.array(["m", "f", "m"]))
    Factor(name='sex', codes=array([1, 0, 1]), conditions=('sex=f', 'sex=m'))
    """

    name: str
    codes: Array
    conditions: tuple[str, ...]

    @classmethod
    def from_values(cls, name: str, values: Array) -> Factor:
        """One level for each distinct value.

        Parameters
        ----------
        name : str
            The covariate's name.
        values : array of shape (n,)
            Each row's value.

        Returns
        -------
        Factor
            With its levels in sorted order.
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
        """What the conditions of a subgroup count through: the factors, then the cuts."""
        return (*self.factors, *self.cuts)

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def n_variables(self) -> int:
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
        """The indices of the subgroup's members.

        Parameters
        ----------
        subgroup : tuple of (int, int)
            Conditions (factor, level) that must all hold. The factors are counted through `splitters`.

        Returns
        -------
        array of int
            In increasing order.
        """
        inside = np.ones(self.n_rows, dtype=bool)
        for factor, level in subgroup:
            inside &= self._splitter(factor).codes == level
        return np.flatnonzero(inside)

    def columns(self, variables: Array) -> Array:
        """The indices of the columns that belong to any of these variables.

        Parameters
        ----------
        variables : array of int
            Variables, as `groups` counts them.

        Returns
        -------
        array of int
            In increasing order.
        """
        chosen = np.zeros(self.n_variables, dtype=bool)
        chosen[variables] = True
        return np.flatnonzero(chosen[self.groups])

    def describe(self, subgroup: Subgroup) -> str:
        """The subgroup in words: `all`, or its conditions joined by ` & `.

        Parameters
        ----------
        subgroup : tuple of (int, int)
            Conditions (factor, level), as for `rows`.

        Returns
        -------
        str
            Such as `sex=f & age<=41.5`.
        """
        return " & ".join(self._splitter(factor).conditions[level] for factor, level in subgroup) or "all"

    def _splitter(self, factor: int | Rule) -> Factor:
        return factor.factor(self.n_rows) if isinstance(factor, Rule) else self.splitters[factor]

    def context(self) -> dict[str, Any]:
        """These fields alone, as keyword arguments for another view of the same sample."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Context)}


@dataclass(frozen=True, kw_only=True)
class Dataset(Context):
    """A sample with its variables `x` (n, d) and its outcome `y`, and perhaps `knockoffs`, covariates and a `law`.

    Every argument is given by keyword, and only x and y are needed.

    Parameters
    ----------
    x, knockoffs : array of shape (n, d)
        The variables' columns, and the knockoff of each, which the knockoff filters need. Both are stored in one type:
        int8 if both are int8 and lie between −64 and 63, and otherwise float64.
    y : array of shape (n,)
        The outcome, 0 or 1 in the logistic family.
    z : array of shape (n, m), optional
        The covariates as they enter a model.
    factors : tuple of Factor, optional
        The covariates that may define subgroups. By default each column of z does: by its values if it has at most ten, and
        otherwise by its median.
    groups : array of shape (d,), optional
        The variable, counted from 0, that each column of x belongs to. By default each column is one.
    law : Discrete, Normal, Randomised or Fitted, optional
        The law of each variable given the covariates and the other variables, for `scan`.
    family : str, default "gaussian"
        The outcome's family.
    prespecified : tuple of int, optional
        The factors that define the cells of Fixed-LKF and Separate-KF; all of them by default.
    wide : bool, default False
        Whether methods take the paper's shortcuts for very many variables (Appendix A2.3).
    min_rows : int, default 0
        The knockoff methods give up a split that would make a smaller subgroup.
    cuts : tuple of Factor, default ()
        For `scan`, numeric covariates cut once each. Those with one name are one covariate, and replace a factor of
        that name.
    events : array of shape (n,), optional
        In the cox family, 1 where y is the time of the event and 0 where it is censored.
    clusters : array of shape (n,), optional
        Labels of the sets of rows that are not independent.
    weights : array of shape (n,), optional
        Survey weights for `scan`, which no variable may affect.
    x_owners, z_owners : array of shape (d,) and (m,), optional
        A label for each column of x and of z. Columns that share one indicate all but one level of a factor. A
        negative one marks a curve or product of the other covariates.
    z_names : sequence of str, optional
        The names of z's columns, by which a method can cut them, as in `age>43.7`. By default `z1`, `z2` and so on.
    exposure : array of shape (n,), optional
        In the poisson family, the time over which each count was taken.
    relatives : object, optional
        The model of an effect that related rows share, which `gwas` and the `genetic` scenario fill in. The knockoff
        methods adjust for it.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x, knockoffs = rng.standard_normal((2, 100, 3))
    >>> smoker = np.arange(100) % 2
    >>> data = Dataset(
    ...     x=x,
    ...     knockoffs=knockoffs,
    ...     y=x[:, 0] * smoker + rng.standard_normal(100),
    ...     z=smoker[:, None] * 1.0,
    ...     factors=(Factor.from_values("smoker", smoker),),
    ...     groups=np.arange(3),
    ... )
    >>> smokers = ((0, 1),)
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
                raise InputError(f"the law must be one from simstudy.laws, not {type(self.law).__name__}")
            self.law.check(self.x)

    def take(self, rows: Array) -> Dataset:
        """The same data on some of the rows, given as increasing indices.

        Parameters
        ----------
        rows : array of int
            The rows to keep.

        Returns
        -------
        Dataset
            With its factors, law, events, clusters and weights on those rows too.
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
    """What a valid learner sees: each variable and its knockoff, swapped at random in each row. Both are (n, d).

    It also has every field of `Dataset` but `x`, `knockoffs` and `law`.

    Parameters
    ----------
    first : array of shape (n, d)
        In each row, either a variable or its knockoff.
    second : array of shape (n, d)
        The other of the two.

    Attributes
    ----------
    copies : tuple of arrays
        `(first, second)`, so that one learner can take this or a `Revealed`.
    """

    first: Matrix
    second: Matrix

    @property
    def copies(self) -> tuple[Matrix, ...]:
        return (self.first, self.second)


@dataclass(frozen=True, kw_only=True)
class Revealed(Context):
    """What the learners of Split-LKF and Naive-LKF see: the real variables (n, d), without knockoffs.

    It also has every field of `Dataset` but `knockoffs` and `law`.

    Parameters
    ----------
    x : array of shape (n, d)
        The variables.

    Attributes
    ----------
    copies : tuple of arrays
        `(x,)`, so that one learner can take this or a `Cloaked`.
    """

    x: Matrix

    @property
    def copies(self) -> tuple[Matrix, ...]:
        return (self.x,)


@dataclass(frozen=True)
class Partition:
    """The hypotheses to test: that `variables[h]` has no effect in `subgroups[h]`.

    The subgroups of one variable must be disjoint, which `from_splits` ensures.

    Parameters
    ----------
    variables : array of shape (L,)
        Each hypothesis's variable.
    subgroups : tuple of L subgroups
        Each is a tuple of conditions (factor, level) that all hold in it. The empty tuple is the whole sample.

    Examples
    --------
    >>> sex = Factor.from_values("sex", np.array(["m", "f", "m"]))
    >>> Partition.from_splits({0: [], 1: [0]}, [sex])
    Partition(variables=array([0, 1, 1]), subgroups=((), ((0, 0),), ((0, 1),)))
    """

    variables: Array
    subgroups: tuple[Subgroup, ...]

    @classmethod
    def from_splits(cls, splits: Mapping[int, Sequence[int]], factors: Sequence[Factor]) -> Partition:
        """Test each variable in every observed cell of its factors. A variable left out of `splits` is not tested.

        Parameters
        ----------
        splits : mapping of int to sequence of int
            For each variable, the positions in `factors` of those to split it on. With none it is tested in the whole
            sample.
        factors : sequence of Factor
            The sample's factors.

        Returns
        -------
        Partition
            With its hypotheses in the order of their variables.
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
        """The indices of the hypotheses about each subgroup.

        Returns
        -------
        dict of subgroup to array of int
            With the subgroups in the order of their first hypotheses.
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
    """Each tested hypothesis's statistic W, its q-value, and whether it was rejected: three (L,) arrays.

    Parameters
    ----------
    partition : Partition
        The L hypotheses.
    statistics : array of shape (L,)
        Each one's W.
    q_values : array of shape (L,)
        Each one's q-value.
    rejected : bool array of shape (L,)
        The discoveries.
    per_subgroup : bool, default False
        Marks a result whose FDR is controlled within each subgroup only.
    conjunction : Conjunction, optional
        Marks a result whose hypotheses are partial conjunctions, and gives their parts.
    all_or_none : bool, default False
        Marks a filter that makes at least 1/α discoveries or none.
    selection_only : bool, default False
        Marks a method that names its discoveries and nothing else, so its W and q-values are NaN.
    p_values : array of shape (L,), optional
        Those of a method that has them.
    levels : array of shape (L,), optional
        What each p-value had to reach at this α.
    effects : array of shape (L, 3), optional
        Each one's effect in its subgroup, and the two ends of an interval; NaN where the method gives none.
    calibration : {"signs", "p_values"}, optional
        What the method promises of its null hypotheses: that the signs of their W are fair coins, or that their p-values
        are valid.
    search_weights : array of shape (L,), optional
        For a method that reports the subgroups with the least p/w, each one's weight w. The promise about p-values is then
        that each variable's least p/w over its null subgroups is a valid one.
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
    """The non-null `variables` (k,), each individual's `coefficients` for them (k, n), and which are `global` (k,).

    Parameters
    ----------
    variables : array of shape (k,)
        The variables that have an effect, as `Dataset.groups` counts them.
    coefficients : array of shape (k, n)
        Each one's effect in each row, which is 0 where it has none.
    is_global : bool array of shape (k,)
        Which of the effects are global.
    measures : mapping of str to float, optional
        Facts about the replicate, such as its heritability, that go into the tables beside the metrics.
    shifted : bool, default False
        Asks for the metrics under a covariate shift too, where only the global effects remain.
    units : array of shape (k,), optional
        For each variable, the change in x that its coefficients are stated for; 1 by default. A method's effects are
        taken to be for a change of 1. With NaN, they are not compared with the truth.
    n_variables : int, optional
        How many variables there are, null ones included. It is needed only if the data are not a `Dataset`.
    heterogeneous : bool, default False
        Asks for the metric `heterogeneity` too: how much the coefficient varies within the discovered subgroups.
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
        """The truth of a model with these coefficients. A variable is null where they are 0.

        Parameters
        ----------
        beta : array of shape (p,), or (p, n)
            Each variable's effect; or its effect in each row, where that differs between rows.
        measures : mapping of str to float, optional
            As for `Truth`.

        Returns
        -------
        Truth

        Examples
        --------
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
