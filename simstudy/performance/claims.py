"""The numbers that a manuscript quotes, and verdicts on its claims. docs/manuscript.md describes both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from simstudy.errors import InputError, counted, listing, unknown
from simstudy.matrix import Array
from simstudy.metrics import Metric
from simstudy.performance.inference import ONE_SIDED, pair_labels
from simstudy.report.incomplete import INCOMPLETE, shortfall, with_counts
from simstudy.report.rounding import estimate_text, rounded
from simstudy.report.summary import chosen_metrics, declarations
from simstudy.report.tidy_tables import applies, as_list, choose, key_columns, option_keys, setting_text, swept_keys

SUPPORTED, REFUTED, UNDECIDED = VERDICTS = "supported", "refuted", "undecided"
LEAST_REPLICATES = 10  # with fewer, a standard error is too rough to decide a claim by
_ROUNDING = 1e-12  # an error below this share of its mean comes from arithmetic alone
_PICKS = ("largest", "smallest")


@dataclass(frozen=True)
class Number:
    """A mean or a paired difference with its Monte Carlo error, and both as they are printed.

    `cell` has the settings that vary in the study. `shortfall` says which fits it lacks, if any.
    """

    value: float
    mcse: float
    replicates: int
    text: str
    mcse_text: str
    cell: str
    shortfall: str


@dataclass(frozen=True)
class CellVerdict:
    """What one cell's interval says of a claim. The `settings` include the method."""

    settings: Mapping[str, Any]
    verdict: str
    evidence: str


@dataclass(frozen=True)
class Judgement:
    """The `verdict` on a claim about this many `cells`, and the verdicts that its author `expected`.

    The `evidence` names the cell that is least in the claim's favour. The verdicts `by_cell` hold together.
    """

    verdict: str
    expected: tuple[str, ...]
    cells: int
    evidence: str
    by_cell: tuple[CellVerdict, ...] = ()

    @property
    def is_as_expected(self) -> bool:
        return self.verdict in self.expected


class Estimates:
    """A study's means and paired differences, in the form of summary.csv and differences.csv.

    In place of the second table, a function may give the differences in one metric.
    """

    def __init__(
        self,
        summary: pd.DataFrame,
        differences: pd.DataFrame | Callable[[str], pd.DataFrame],
        declared: Mapping[str, Metric] | None = None,
    ) -> None:
        self._declared = declared or declarations(summary)
        self._summary = with_counts(summary, self._declared).reset_index(drop=True)
        self._differences = differences
        self._keys = [*key_columns(summary), "method"]
        self._swept = swept_keys(summary)

    def number(
        self,
        /,
        metric: str | None = None,
        versus: str | Mapping[str, Any] | None = None,
        pick: str | None = None,
        digits: int | None = None,
        significant: int | None = None,
        **where: Any,
    ) -> Number:
        """The mean in the one cell that `where` leaves, or the largest or smallest of several; less that of any `versus`."""
        if pick is not None and pick not in _PICKS:
            raise unknown("pick", pick, _PICKS)
        rows = self._rows(metric, where, versus)
        if pick is None and len(rows) > 1:
            varying = [key for key in self._keys if rows[key].nunique(dropna=False) > 1]
            raise InputError(
                f"a quoted number must come from one method in one cell, but this entry matches {len(rows):,}. "
                f"Give {listing(varying)}, or `pick: largest` or `pick: smallest`."
            )
        if rows["mean"].isna().any():
            raise InputError(f"{metric} has no value for {self._cell(rows[rows['mean'].isna()].iloc[0])}")
        row = rows.iloc[rows["mean"].argmin() if pick == "smallest" else rows["mean"].argmax()]
        mean, error = float(row["mean"]), float(row["mcse"])
        texts = rounded(mean, error, digits, significant)
        return Number(mean, error, int(row["replicates"]), *texts, self._cell(row), row["@shortfall"])

    def judge(
        self,
        /,
        metric: str | None = None,
        above: float | str | Mapping[str, Any] | None = None,
        below: float | str | Mapping[str, Any] | None = None,
        by: float = 0.0,
        expect: str | list[str] = SUPPORTED,
        **where: Any,
    ) -> Judgement:
        """Whether the metric is above or below a number or another method, `by` some margin, in every chosen cell.

        The cells get simultaneous 95% intervals, by Bonferroni's method. The claim is supported if each lies on its
        side, and refuted if any lies on the other. A cell with failed fits or missing values decides nothing.
        """
        expected = tuple(as_list(expect))
        for verdict in expected or [""]:
            if verdict not in VERDICTS:
                raise unknown("verdict to expect", verdict, VERDICTS)
        if (above is None) == (below is None):
            raise InputError("a claim needs either `above` or `below`, with a number or a method")
        if not _is_number(by):
            raise InputError(f"by must be a number, not {by!r:.60}")
        other, sign = (above, 1) if below is None else (below, -1)
        threshold, versus = (other, None) if _is_number(other) else (0.0, other)
        threshold += sign * by  # type: ignore[operator]
        rows = self._rows(metric, where, versus)
        is_share = versus is None and self._declared[rows["metric"].iloc[0]].share
        risk = ONE_SIDED / len(rows)
        low, high = intervals(rows["mean"], rows["mcse"], rows["replicates"], risk, is_share)
        if not is_share:  # a mean at the threshold decides nothing as it is
            allowance = np.where(rows["mean"] == threshold, 0.0, _allowance_if_constant(rows, risk))
            low, high = low - allowance, high + allowance

        can_decide = (rows["replicates"] >= LEAST_REPLICATES).to_numpy() & (rows["@shortfall"] == "").to_numpy()
        # How far each end of an interval lies on the claimed side of the threshold.
        nearer, further = np.where(can_decide, np.sort(sign * (np.array([low, high]) - threshold), axis=0), np.nan)
        if (further < 0).any():
            verdict, position = REFUTED, np.nanargmin(further)
        else:
            verdict, position = SUPPORTED if (nearer > 0).all() else UNDECIDED, np.argmin(nearer)  # a NaN comes first
        verdicts = np.select([further < 0, nearer > 0], [REFUTED, SUPPORTED], UNDECIDED).tolist()
        by_cell = tuple(
            CellVerdict(
                {key: row[key] for key in self._keys}, found, self._evidence(row, start, end, versus is not None)
            )
            for row, found, start, end in zip(rows.to_dict("records"), verdicts, low, high, strict=True)
        )
        return Judgement(verdict, expected, len(rows), by_cell[position].evidence, by_cell)

    def _rows(self, metric: Any, where: Mapping[str, Any], versus: Any) -> pd.DataFrame:
        """The chosen rows of the summary, with the paired difference from any `versus` in place of the mean."""
        if not isinstance(metric, str):
            raise InputError(f"metric must be the name of one metric, as in `metric: power`, not {metric!r:.60}")
        (metric,) = chosen_metrics(self._summary, [], [metric])
        means = self._summary[self._summary["metric"] == metric]
        rows = self._chosen(means, where)
        if versus is None:
            return self._with_shortfalls(rows, [[row] for row in rows.index])
        if not isinstance(versus, str | Mapping):
            raise InputError(f"what a method is compared with must be one method, or settings; not {versus!r:.60}")
        changes = {"method": versus} if isinstance(versus, str) else versus
        pairs = self._pairs(rows, self._chosen(means, changes), [_key(means, name) for name in changes])
        found = self._paired_differences(metric, pairs)
        rows = rows.loc[[first for first, _ in pairs]].assign(**{name: found[name].to_numpy() for name in found})
        return self._with_shortfalls(rows, [list(pair) for pair in pairs])

    def _chosen(self, means: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
        for name in where:
            if _key(means, name) not in self._keys:
                known = [*self._keys, "metric", "versus", "above", "below", "by", "expect", "pick", "digits"]
                raise unknown("key", name, known)
        rows = means.loc[choose(means[self._keys], where, others=True).index]
        if rows.empty:
            raise InputError("no cell has these settings")
        return rows

    def _pairs(self, firsts: pd.DataFrame, seconds: pd.DataFrame, changed: list[str]) -> list[tuple[int, int]]:
        """Each first row with the second that agrees with it in every other setting that both have."""
        free = [*changed, *(option_keys(self._summary) if "method" in changed else [])]
        shared = [key for key in self._keys if key not in free]
        in_second = {key: applies(self._summary, key)[seconds.index].to_numpy() for key in shared}
        in_first = {key: applies(self._summary, key) for key in shared}
        texts = {key: seconds[key].map(setting_text).to_numpy() for key in shared}
        pairs = []
        for first, row in firsts.iterrows():
            agrees = np.asarray(seconds.index != first)
            for key in shared:
                if in_first[key][first]:
                    agrees &= ~in_second[key] | (texts[key] == setting_text(row[key]))
            if agrees.sum() != 1:
                varying = [key for key in self._keys if seconds.loc[agrees, key].nunique(dropna=False) > 1]
                advice = f". Choose one by its settings, as in {{method: NAME, {varying[0]}: VALUE}}" if varying else ""
                raise InputError(f"{self._cell(row)} has {counted(agrees.sum(), 'other')} to be compared with{advice}")
            pairs.append((first, seconds.index[agrees][0]))
        return pairs

    def _paired_differences(self, metric: str, pairs: list[tuple[int, int]]) -> pd.DataFrame:
        """The table has each pair in one order only."""
        table = self._differences(metric) if callable(self._differences) else self._differences
        table = table[table["metric"] == metric]
        keys, options = self._summary[self._keys], option_keys(self._summary)
        paired = [key for key in self._keys if f"versus.{key}" in table and key not in options]
        found: dict[tuple[int, int], tuple[float, float, int]] = {}
        for sign, ordered in ((1, pairs), (-1, [(second, first) for first, second in pairs])):
            labels = pair_labels(keys, options, paired, ordered)
            columns = [name for name in labels if name in table]
            estimates = table[["mean", "mcse", "replicates"]].itertuples(index=False)
            stored = dict(zip(_as_text(table[columns]), estimates, strict=True))
            for pair, label in zip(pairs, _as_text(labels[columns]), strict=True):
                if label in stored:
                    found[pair] = sign * stored[label].mean, stored[label].mcse, stored[label].replicates
        for pair in pairs:
            first, second = (self._summary.loc[row] for row in pair)
            settings = [key for key in self._keys if key not in ("method", *options, *paired)]
            differing = [
                key for key in settings if pd.notna([first[key], second[key]]).all() and first[key] != second[key]
            ]
            if pair not in found or differing:
                raise InputError(
                    f"{metric} has no paired difference between {self._cell(first)} and {self._cell(second)}. A paired "
                    "difference needs a value in each replicate, from two methods in one cell or from one method in two "
                    "`paired` cells."
                )
        return pd.DataFrame([found[pair] for pair in pairs], columns=["mean", "mcse", "replicates"])

    def _with_shortfalls(self, rows: pd.DataFrame, sources: list[list[int]]) -> pd.DataFrame:
        """`sources` has the rows of the summary that each of the rows is made from."""
        is_incomplete = self._summary[INCOMPLETE].to_numpy()
        texts = [shortfall(self._summary.loc[each]) if is_incomplete[each].any() else "" for each in sources]
        return rows.assign(**{"@shortfall": texts})

    def _cell(self, row: Mapping[str, Any]) -> str:
        settings = [f"{key} = {setting_text(row[key])}" for key in self._swept if pd.notna(row[key])]
        return f"{row['method']} at {', '.join(settings)}" if settings else str(row["method"])

    def _evidence(self, row: Mapping[str, Any], low: float, high: float, is_difference: bool) -> str:
        name = f"the difference in {row['metric']}" if is_difference else row["metric"]
        if pd.isna(row["mean"]):
            return f"For {self._cell(row)}, {name} has no value."
        text = f"For {self._cell(row)}, {name} is {estimate_text(row['mean'], row['mcse'])}"
        if row["replicates"] < LEAST_REPLICATES:
            text += f", from only {counted(int(row['replicates']), 'replicate')}"
        else:
            text += f", with the interval {estimate_text(low)} to {estimate_text(high)}"
        return f"{text}, but {row['@shortfall']}." if row["@shortfall"] else f"{text}."


def intervals(means: Array, errors: Array, counts: Array, risk: float, is_share: bool) -> tuple[Array, Array]:
    """The ends of each mean's interval, either of which is wrong with about this probability. It is Student's, but for a share.

    A share may be mostly 0 or 1. It gets the Clopper–Pearson interval for the number of trials that would give it this
    error (Korn and Graubard, 1998). That is widened to allow for an outcome too rare to have been seen at all.
    """
    means, errors = np.asarray(means, dtype=float), np.asarray(errors, dtype=float)
    counts = np.maximum(np.asarray(counts, dtype=float), 2)
    quantiles = scipy.special.stdtrit(counts - 1, 1 - risk)
    if not is_share:
        return means - quantiles * errors, means + quantiles * errors
    errors = errors * quantiles / scipy.special.ndtri(1 - risk)
    return 1 - _upper_end(1 - means, errors, counts, risk), _upper_end(means, errors, counts, risk)


def _allowance_if_constant(rows: pd.DataFrame, risk: float) -> Array:
    """Where all the replicates agree, Student's interval is a point, though another value may just not have been seen.

    This allows for one anywhere from -1 to 1, as an indicator or a difference of shares may take.
    """
    unseen = 1 - risk ** (1 / rows["replicates"].clip(lower=1))
    is_constant = rows["mcse"] <= _ROUNDING * rows["mean"].abs()
    return np.where(is_constant & (rows["mean"].abs() <= 1), unseen * (1 + rows["mean"].abs()), 0.0)


def _upper_end(shares: Array, errors: Array, counts: Array, risk: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        trials = shares * (1 - shares) / errors**2
        of_trials = scipy.special.betaincinv(trials * shares + 1, trials * (1 - shares), 1 - risk)
    unseen = 1 - risk ** (1 / counts)
    return np.asarray(np.fmax(of_trials, shares + (1 - shares) * unseen))


def _key(table: pd.DataFrame, name: str) -> str:
    return name if name in table else str(name).removeprefix("scenario.")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and bool(np.isfinite(value))


def _as_text(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return [tuple(map(setting_text, row)) for row in table.itertuples(index=False)]
