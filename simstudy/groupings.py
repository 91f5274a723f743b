"""What a table tells a method for its report: the words for a comparison, and the ways to group the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simstudy.data import Factor
from simstudy.matrix import Array


class LevelWords(NamedTuple):
    """As in `for high than for placebo` and `high vs placebo`. `is_named` says that the user chose the reference."""

    long: str
    short: str
    level: str = ""
    reference: str = ""
    is_named: bool = False


@dataclass(frozen=True)
class Grouping:
    """A covariate or a stratum. `factor` has its levels or its sides, which a table of subgroups lists if it `is_split_on`.

    A number also has fine `steps` (n,), which are −1 where it is missing, and the two `sides` of the cut above each step.
    """

    factor: Factor
    is_split_on: bool
    steps: Array | None = None
    sides: Sequence[tuple[str, str]] = ()
