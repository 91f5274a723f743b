"""The verdicts on the calibration of a study's methods, in words."""

from collections.abc import Sequence

import pandas as pd

from simstudy.errors import counted

REFUTED = "refuted"
NOT_REFUTED = "not refuted"
TOO_FEW = "too few"
NO_STATISTIC = "nothing to test"
NOT_MEASURED = "not measured"

_STATISTICS = {"signs": "signs of W", "p_values": "p-values", "both": "signs of W and p-values"}
_FAULTS = {
    "signs": "its null W are positive too often",
    "p_values": "its null p-values are too small",
    "both": "its null W are positive too often, or its null p-values too small",
}
_OTHER_VERDICTS = {
    NOT_REFUTED: "Calibration is not refuted for {}.",
    TOO_FEW: "There are too few null statistics to judge the calibration of {}.",
    NO_STATISTIC: "There is no calibration to test for {}. To be tested, a method must return PValues or "
    'KnockoffStatistics, or a Result with calibration="p_values" or "signs". The columns of a DataFrame are not tested.',
    NOT_MEASURED: "Calibration is not yet measured for {}. The fits come from an earlier version. "
    "`simstudy check --calibration` tests it.",
}


def calibration_sentences(methods: pd.DataFrame) -> list[str]:
    """A sentence for each refuted method and one for each other verdict, from a table with a row for each method."""
    sentences = refutations(methods)
    for verdict, sentence in _OTHER_VERDICTS.items():
        if names := list(methods.index[methods["verdict"] == verdict]):
            sentences.append(sentence.format(method_listing(names)))
    return sentences


def method_listing(names: Sequence[str]) -> str:
    """Separated by semicolons if any has a comma, as in `storey, lam = 0.2; storey, lam = 0.5`."""
    return ("; " if any("," in name for name in names) else ", ").join(names)


def refutations(methods: pd.DataFrame) -> list[str]:
    """What was found against each refuted method, and what that does not show."""
    sentences = [
        f"Refuted: {name} is not valid here, since {_FAULTS[row['null_statistic']]} "
        f"(e-value {e_value_text(row['e_value'])}, from {counted(row['null_count'], 'null statistic')})."
        for name, row in methods[methods["verdict"] == REFUTED].iterrows()
    ]
    if sentences:
        sentences.append(
            "So its FDR is not guaranteed. Whether the FDR exceeds α in these cells is a separate question."
        )
    return sentences


def calibration_table(methods: pd.DataFrame) -> pd.DataFrame:
    """For the page."""
    columns = {
        "Method": methods.index,
        "Null statistics": methods["null_statistic"].map(_STATISTICS).fillna(""),
        "How many": methods["null_count"],
        "Largest e-value": methods["e_value"].map(e_value_text),
        "Calibration": methods["verdict"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def e_value_text(e_value: float) -> str:
    return "" if pd.isna(e_value) else f"{e_value:.3g}"
