"""A sample's variables as a matrix, beside their knockoffs."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy.groupings import LevelWords
from simstudy.knockoffs.diagnostics import Diagnostics, diagnose
from simstudy.laws import Law, swapped_clusters
from simstudy.matrix import Array, examples
from simstudy.notes import Note
from simstudy.preprocessing.columns import Coding
from simstudy.preprocessing.sample import Sample, too_small


@dataclass(frozen=True)
class Variables:
    """The coded variables `x` and their `knockoffs`, both (n, d). Codings with the same label are tested as one.

    `source` says what the variables are compared with, and `notes` have the rest.
    """

    codings: list[Coding]
    labels: Array
    x: Array
    knockoffs: Array
    source: Note | None = None
    notes: Sequence[Note] = ()
    law: Law | None = None
    curves: Array | None = None  # further columns of z, which the variables depend on
    has_fixed_sum: Array | bool = False  # a mask of the columns
    warnings: tuple[Note, ...] = ()  # on the variables themselves, whatever their knockoffs

    @classmethod
    def of(cls, sample: Sample, code: Callable[[str, pd.Series], Coding] = Coding.of) -> "Variables":
        """The variables, each standing for now as its own knockoff."""
        codings = [code(name, sample.frame[name]) for name in sample.variables]
        x = np.hstack([coding.encode(sample.frame[coding.name]) for coding in codings])
        return cls(codings, np.arange(len(codings)), x, x)

    def grouped(self, labels: Array) -> "Variables":
        return replace(self, labels=pd.factorize(labels)[0])

    def recoded(self, codings: Sequence[Coding]) -> "Variables":
        """With each number and its knockoff on the scale of another coding."""
        x, knockoffs = self.x.copy(), self.knockoffs.copy()
        for column, owner in enumerate(self.owners.tolist()):
            old, new = self.codings[owner], codings[owner]
            if type(old) is not type(new):
                for matrix in (x, knockoffs):
                    matrix[:, [column]] = new.encode(pd.Series(old.decode(matrix[:, [column]])[old.name]))
        return replace(self, codings=list(codings), x=x, knockoffs=knockoffs)

    def covariates(self, sample: Sample) -> Array:
        return sample.z if self.curves is None else np.asfortranarray(np.column_stack([sample.z, self.curves]))

    def units(self, sample: Sample) -> Array | None:
        """The clusters that knockoffs are drawn and swapped by, which they are not if every variable was randomised by row."""
        return swapped_clusters(sample.labels("cluster"), self.x, self.law)

    def has_tiny_strata(self, sample: Sample) -> bool:
        """Whether the strata hold too few rows or clusters to draw knockoffs in."""
        strata = sample.labels("strata")
        units = self.units(sample)
        if strata is not None and units is not None:
            strata = strata[examples(units)]
        return too_small(strata)

    @property
    def all_notes(self) -> list[Note]:
        return [*([] if self.source is None else [self.source]), *self.warnings, *self.notes]

    def contrast_words(self, columns: Array, remaining: bool) -> str:
        """What the effect of one column compares, or that of the level which a factor's columns leave `remaining`."""
        return self.level_words(columns, against_reference=False, remaining=remaining).long

    def level_words(
        self, columns: Array, against_reference: bool, remaining: bool = False, named: Collection[str] = ()
    ) -> LevelWords:
        """`named` has the factors whose reference the user chose."""
        owner = self.owners[columns[0]]
        coding = self.codings[owner]
        if coding.levels is None or len(coding.levels) < 2:
            values = self.x[:, columns[0]]
            is_binary = coding.levels is None and ((values == 0) | (values == 1)).all()
            words = LevelWords(coding.unit, coding.unit)
            if is_binary:
                words = LevelWords(f"for {coding.name}=1 than for {coding.name}=0", "1 vs 0")
        else:
            position = columns[0] - np.argmax(self.owners == owner)  # among the factor's columns
            level = coding.levels[0 if remaining else position + 1]
            other = coding.levels[0] if against_reference or len(coding.levels) == 2 else "the other levels"
            words = LevelWords(
                f"for {level} than for {other}", f"{level} vs {other}", level, other, coding.name in named
            )
        is_tested_alone = np.sum(self.labels == self.labels[owner]) == 1
        if is_tested_alone:
            return words
        long = words.long if f"{coding.name}=" in words.long else f"{words.long} of {coding.name}"
        return words._replace(
            long=f"{long}, not holding its group's others fixed", short=f"{coding.name}: {words.short}"
        )

    @property
    def owners(self) -> Array:
        """The coding (d,) that each column comes from."""
        return np.repeat(np.arange(len(self.codings)), [len(coding.column_names) for coding in self.codings])

    @property
    def groups(self) -> Array:
        return self.labels[self.owners]

    @property
    def members(self) -> list[list[str]]:
        """The names that are tested as each group."""
        return [
            [self.codings[j].name for j in np.flatnonzero(self.labels == label)]
            for label in range(self.labels.max() + 1)
        ]

    @property
    def names(self) -> list[str]:
        return ["+".join(members) for members in self.members]

    @property
    def column_names(self) -> list[str]:
        return [name for coding in self.codings for name in coding.column_names]

    def knockoff_table(self, kept: Array) -> pd.DataFrame:
        """The knockoffs in the variables' own values, with an empty row for each that `kept` leaves out."""
        owners = self.owners
        decoded: dict[str, Array] = {}
        for j, coding in enumerate(self.codings):
            decoded |= coding.decode(self.knockoffs[:, owners == j])
        table = pd.DataFrame(decoded, index=np.flatnonzero(kept))
        return table.reindex(range(len(kept)))

    def diagnose(self, sample: Sample) -> Diagnostics:
        return diagnose(
            self.x,
            self.knockoffs,
            self.column_names,
            groups=self.groups,
            z=sample.z,
            covariate_names=sample.covariate_names,
            clusters=self.units(sample),
            determined=self.has_fixed_sum,
        )
