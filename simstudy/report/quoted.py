"""The numbers of a manuscript's text, as LaTeX macros and as JSON."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simstudy.report.latex_text import latex_number

if TYPE_CHECKING:
    from simstudy.performance.claims import Number

_MACROS = r"""% Written by simstudy report. \simnum{NAME} is a number, \simse{NAME} its Monte Carlo standard error,
% and \simreps{NAME} the number of replicates behind it.
\providecommand{\simlookup}[3]{\ifcsname simstudy@\detokenize{#2}\endcsname
  \expandafter\expandafter\expandafter#1\csname simstudy@\detokenize{#2}\endcsname
  \else\GenericError{}{simstudy: there is no number named '\detokenize{#2}' for \string#3}%
  {List it under numbers in the YAML file, and run simstudy report again.}{}\fi}
\providecommand{\simfirst}[3]{#1}\providecommand{\simsecond}[3]{#2}\providecommand{\simthird}[3]{#3}
\providecommand{\simnum}[1]{\simlookup\simfirst{#1}\simnum}
\providecommand{\simse}[1]{\simlookup\simsecond{#1}\simse}
\providecommand{\simreps}[1]{\simlookup\simthird{#1}\simreps}
"""


def numbers_latex(numbers: Mapping[str, "Number"]) -> str:
    """LaTeX stops at a name that is unknown, or that another such file has defined."""
    lines = []
    for name, number in numbers.items():
        texts = (number.text, number.mcse_text or "NA", f"{number.replicates:,}")
        arguments = "".join(f"{{{latex_number(text).replace(',', '{,}')}}}" for text in texts)
        lines.append(rf"\expandafter\newcommand\csname simstudy@\detokenize{{{name}}}\endcsname{{{arguments}}}")
    return _MACROS + "".join(f"{line}\n" for line in lines)


def numbers_json(numbers: Mapping[str, "Number"]) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "value": _finite(number.value),
            "mcse": _finite(number.mcse),
            "text": number.text,
            "mcse_text": number.mcse_text,
            "replicates": number.replicates,
            "cell": number.cell,
            **({"shortfall": number.shortfall} if number.shortfall else {}),
        }
        for name, number in numbers.items()
    }


def _finite(value: float) -> float | None:
    """JSON has no NaN."""
    return value if math.isfinite(value) else None
