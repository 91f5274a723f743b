"""What a figure or a table calls each metric, setting and value: the user's word, or else ours."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from simstudy.errors import InputError, unknown
from simstudy.metrics import PERFORMANCE, Metric, describe_metric
from simstudy.report.summary import declarations, line_names, value_label
from simstudy.report.tidy_tables import key_columns, setting_text, short_texts

AXIS_LABELS = {
    "n": "Sample size",
    "amplitude": "Signal amplitude",
    "sparsity": "Share of variables with an effect",
    "signals": "Number of variables with an effect",
    "prop_global": "Share of effects that are global",
    "family_effect": "Family effect, in noise SDs",
    "alpha": "Target FDR",
}
_HEADINGS = {"offset = 0": "offset = 0 (controls a modified FDR only)", "offset = 1": "offset = 1 (SeqStep+)"}
# Labels are joined to values from data, which may have dollar signs too. So the author's mathematics stands between two
# of the code points that Unicode keeps for a program's internal use.
MATH_START, MATH_END = "\ufdd0", "\ufdd1"
MATH = re.compile(f"{MATH_START}([^{MATH_END}]*){MATH_END}")
_DOLLAR = re.compile(r"(?<!\\)\$")


@dataclass(frozen=True)
class Labels:
    """`given` has text for the name of a method, a variant, a metric or a setting; for `KEY=VALUE`; or for a text value.

    `declared` says what a study's metrics are, where their names do not. `short` has each setting's `short_texts`.
    """

    given: Mapping[str, str] = field(default_factory=dict)
    declared: Mapping[str, Metric] = field(default_factory=dict)
    short: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        given: Mapping[str, str] | None,
        summary: pd.DataFrame,
        declared: Mapping[str, Metric] | None = None,
        math: bool = False,
    ) -> "Labels":
        """Refuse a label for something that the summary does not have. With `math`, each goes through `mark_math`."""
        if not isinstance(math, bool):
            raise InputError(f"math must be true or false, not {math!r:.60}")
        declared = declared or declarations(summary)
        short = {key: _changed(short_texts(summary[key])) for key in key_columns(summary)}
        if given is None:
            return cls({}, declared, short)
        if not isinstance(given, Mapping):
            raise InputError(f"labels must map names to text, as in {{'n': 'Sample size'}}, not {given!r:.60}")
        known = label_names(summary)
        for name, text in given.items():
            if name not in known:
                raise unknown("name to label", str(name), known)
            if pd.api.types.is_list_like(text):
                raise InputError(f"the label of {name} must be text, not {text!r:.60}. In YAML, put it in quotes.")
        return cls({name: mark_math(str(text)) if math else str(text) for name, text in given.items()}, declared, short)

    def describe(self, name: str) -> Metric:
        return self.declared.get(name) or describe_metric(name)

    def metric(self, name: str) -> str:
        return self.given.get(name, self.describe(name).label)

    def axis(self, key: str) -> str:
        if key == "alpha" and any(metric in PERFORMANCE.values() for metric in self.declared.values()):
            return self.given.get(key, "Level of the test")
        return self.given.get(key, AXIS_LABELS.get(key, key))

    def key(self, key: str) -> str:
        return self.given.get(key, key)

    def value(self, key: str, value: object) -> str:
        label = self._own(key, value)
        return self._short(key, value) if label is None else label

    def setting(self, key: str, value: object) -> str:
        """`key = value`, unless the value has a label, which then stands alone."""
        label = self._own(key, value)
        text = f"{self.key(key)} = {self._short(key, value)}"
        return _HEADINGS.get(text, text) if label is None else label

    def _own(self, key: str, value: object) -> str | None:
        return value_label(self.given, key, value, self._short(key, value))

    def _short(self, key: str, value: object) -> str:
        return self.short.get(key, {}).get(setting_text(value), setting_text(value))


def _changed(texts: Mapping[str, str]) -> dict[str, str]:
    return {full: short for full, short in texts.items() if short != full}


def label_names(summary: pd.DataFrame) -> list[str]:
    """All that can be given a label."""
    names = [*summary["metric"].unique()]
    for key in [*key_columns(summary), "method"]:
        values = summary[key].unique()
        names += [key, *(value for value in values if isinstance(value, str))]
        names += [f"{key}={text}" for pair in short_texts(summary[key]).items() for text in dict.fromkeys(pair)]
    return list(dict.fromkeys([*names, *line_names(summary)]))


def mark_math(text: str) -> str:
    r"""The author's text, with what stands between $ signs marked as mathematics. `\$` is a dollar sign."""
    parts = _DOLLAR.split(text)
    if len(parts) % 2 == 0:
        raise InputError(f"the mathematics in '{text}' has no closing $. Write \\$ for a dollar sign.")
    if not all(formula.strip() for formula in parts[1::2]):
        raise InputError(f"'{text}' has nothing between two $ signs. Put mathematics between single ones, as in $n$.")
    parts[::2] = [words.replace(r"\$", "$") for words in parts[::2]]
    parts[1::2] = [MATH_START + " ".join(formula.split()) + MATH_END for formula in parts[1::2]]
    return "".join(parts)


def split_math(text: str) -> list[str]:
    """Text and marked mathematics in turn, so that the odd places have the formulas. Unmarked text is one part."""
    return MATH.split(text)


def as_typed(text: str) -> str:
    """With any marked mathematics between $ signs again."""
    return MATH.sub(r"$\1$", text)
