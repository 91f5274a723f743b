"""The relatives in a GWAS: their pairs, found or given; each trait's model of what they share; and the notes on both."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.analysis.gwas.panels import Layer
from simstudy.errors import InputError, counted, unknown
from simstudy.genetics.kinship import AXES, LEAST_PEOPLE, ancestry_warning, kinship_warning, seem_related
from simstudy.genetics.pedigrees import Choice, Models, distinct_genomes
from simstudy.genetics.relatedness import FEWEST_PAIRS, FIRST_DEGREE, SECOND_DEGREE, RelatedPairs, find_related_pairs
from simstudy.io.genotypes.kinship import pair_rows, read_kinship
from simstudy.io.genotypes.knockoff_files import Panel
from simstudy.matrix import Array, examples, view
from simstudy.notes import Note, warning
from simstudy.preprocessing.inputs import as_table
from simstudy.relatives import RATIOS, Pedigree, Relatives

MODES = ("auto", "ignore")
NOTABLE_SHARE = 0.1  # of the variance
DEEP_PEDIGREE = (
    "the trait seems to be inherited through a pedigree that links many families. The model leaves out distant "
    "relatives, so the FDR may be above its target, and power is low. For a list that you can trust more, analyse "
    "individuals who are less closely related."
)


@dataclass(frozen=True)
class Adjustment:
    """One trait's model of its `relatives`, or None, and the notes. Without a model they only warn."""

    relatives: Relatives | None
    notes: list[Note]

    def bayes_warnings(self, is_binary: bool) -> list[Note]:
        """For the traits in which the spike-and-slab model takes up too little of what relatives share."""
        if self.relatives is None:
            return []
        if is_binary and self.relatives.share >= NOTABLE_SHARE:
            case = "for a binary trait. In simulated sibships with a strong effect of family"
        elif isinstance(self.relatives.structure, Pedigree) and self.relatives.ratio == RATIOS[-1]:
            case = "when they are more alike than the pedigree model allows. In simulated half siblings"
        else:
            return []
        text = f"bayes_alkf can adjust too little for relatives {case} its FDR was about 0.2 at a target of 0.1."
        return [warning(f"{text} Prefer joint_alkf.")]


@dataclass(frozen=True)
class CohortRelatives:
    """The related `pairs` among the rows of a `panel`, and whether the user gave them."""

    panel: Panel
    pairs: RelatedPairs
    is_given: bool = False
    # Of the latest trait, since traits often have the same individuals.
    _latest_models: dict[bytes, Models | None] = field(default_factory=dict)
    _latest_notes: dict[bytes, list[Note]] = field(default_factory=dict)

    def to_analyse(self, rows: Array, y: Array, z: Array) -> tuple[Array, list[Note]]:
        """These rows without the relatives whom no model can adjust for, and a note on any who are left out."""
        notes = []
        kept = distinct_genomes(self.pairs.among(rows), len(rows))
        if len(kept) < len(rows):
            text = (
                f"Left out {counted(len(rows) - len(kept), 'individual')} with the same genome as another, as an "
                "identical twin or a repeated sample has. The first of each set is analysed."
            )
            notes.append(Note(text))
        n_genomes = len(kept)
        while models := self._models(rows[kept]):  # those who remain may form new families, as a parent and child do
            distinct = models.distinct_outcomes(y[kept], z[kept])
            if len(distinct) == len(kept):
                break
            kept = kept[distinct]
        if len(kept) < n_genomes:
            text = (
                f"Left out {counted(n_genomes - len(kept), 'individual')}, because the trait hardly varies within "
                "families and a random effect cannot adjust for that. The first member of each family is analysed."
            )
            notes.append(Note(text))
        return rows[kept], notes

    def adjust(self, rows: Array, y: Array, z: Array, pcs: int) -> Adjustment:
        """For the trait of these rows, with covariates z (len(rows), m) of which `pcs` are principal components."""
        models = self._models(rows)
        key = np.append(rows, pcs).tobytes()
        if key not in self._latest_notes:
            self._latest_notes.clear()
            self._latest_notes[key] = self._caveats(models, rows, pcs) if models else self._unadjusted(rows, pcs)
        notes = self._latest_notes[key]
        if models is None:
            return Adjustment(None, notes)
        choice = models.choose(y, z, view(self.panel.x, rows), view(self.panel.knockoffs, rows))
        doubts = [warning(DEEP_PEDIGREE)] if choice.is_doubtful else []
        return Adjustment(choice.relatives, [self._describe(models, choice), *doubts, *notes])

    def _models(self, rows: Array) -> Models | None:
        key = rows.tobytes()
        if key not in self._latest_models:
            self._latest_models.clear()
            self._latest_models[key] = Models.of(self.pairs.among(rows), len(rows))
        return self._latest_models[key]

    def _unadjusted(self, rows: Array, pcs: int) -> list[Note]:
        notes = kinship_warning(self.panel.x, self.panel.snps, rows, pcs)
        if self.is_given:
            pairs = counted(len(self.pairs.among(rows)), "pair")
            text = f"Not adjusted for relatives: {option('kinship')} has {pairs} of the second degree or closer"
            notes.append(Note(f"{text} among these individuals, and a model needs {FEWEST_PAIRS}."))
        return notes

    def _caveats(self, models: Models, rows: Array, pcs: int) -> list[Note]:
        notes = []
        if self.pairs.reliable > FIRST_DEGREE:
            text = (
                "these SNPs are too few to tell siblings reliably from unrelated individuals, so the families may be "
                "wrong"
            )
            notes.append(warning(f"{text}. Give {option('kinship')}, from SNPs across the genome."))
        if self.is_given and seem_related(self.panel.x, self.panel.snps, rows[models.strangers]):
            text = (
                f"the genotypes show relatives whom {option('kinship')} does not list as close relatives. They are not "
                "adjusted for, so an effect of family can give false discoveries. Check that the table covers the whole "
                "cohort, within families as well as between them, and that its IDs are right."
            )
            notes.append(warning(text))
        if pcs < AXES:
            # A parent and child may be in different families, and their likeness is no sign of ancestry.
            unrelated = models.strangers
            if models.is_deep or len(unrelated) < LEAST_PEOPLE:
                unrelated = np.sort(examples(models.families.labels))
            notes += ancestry_warning(self.panel.x, self.panel.snps, rows[unrelated])
        return notes

    def _describe(self, models: Models, choice: Choice) -> Note:
        n_families = int(np.count_nonzero(models.families.sizes > 1))
        families = f"{n_families:,} {'family' if n_families == 1 else 'families'}"
        members = np.count_nonzero(models.families.has_relative)
        source = option("kinship") if self.is_given else "the genotypes"
        model = "shared within each family"
        if choice.is_pedigree:
            related = np.count_nonzero(models.pedigree.has_relative)
            model = f"shared through the pedigree of the {related:,} who have a close relative"
        return Note(
            f"Adjusted for relatives, found from {source}: {members:,} individuals are in {families}. An effect that is "
            f"{model} takes {choice.relatives.share:.0%} of the variance that the covariates and the "
            "strongest loci leave. "
            "The adjustment rests on that model, and is no exact guarantee of the FDR."
        )


def given_pairs(
    options: Mapping[str, Any], people: pd.DataFrame, places: Array
) -> tuple[RelatedPairs | None, list[Note]]:
    """Those of the option `kinship`, if it is given, as rows of the panels; and notes on the IDs that match nobody.

    `places` has the row of each of `people`.
    """
    given = options["kinship"]
    if options["relatives"] not in MODES:
        raise unknown("value of relatives", options["relatives"], MODES)
    if given is None:
        return None, []
    if options["relatives"] == "ignore":
        raise InputError(
            f"{option('kinship')} is used to adjust for relatives, so it cannot go with {option('relatives', 'ignore')}"
        )
    sources = given if isinstance(given, list | tuple) else [given]
    if not sources:
        return None, []
    pieces, notes = zip(*(_read_pairs(source, people, places) for source in sources), strict=True)
    pairs = pd.concat(pieces).groupby(["first", "second"], as_index=False).max()  # a pair may be listed twice
    columns = {name: pairs[name].to_numpy() for name in ("first", "second", "relatedness")}
    return RelatedPairs(**columns), [note for note in notes if note is not None]


def cohort_relatives(mode: str, given: RelatedPairs | None, layer: Layer) -> CohortRelatives:
    """The pairs that are given, or else those in the layer's genotypes unless the mode is to ignore them."""
    panel = layer.panels[0]
    if given is not None:
        return CohortRelatives(panel, given, is_given=True)
    if mode == "ignore":
        return CohortRelatives(panel, RelatedPairs.none())
    positions = pd.factorize(panel.snps["chrom"])[0], panel.snps["bp"].to_numpy()
    cache = layer.caches[0].depending_on(*positions)
    found = cache.arrays("relatives", lambda: asdict(find_related_pairs(panel.x, panel.snps)))
    pairs = RelatedPairs(found["first"], found["second"], found["relatedness"], float(found["reliable"]))
    return CohortRelatives(panel, pairs)


def _read_pairs(source: Any, people: pd.DataFrame, places: Array) -> tuple[pd.DataFrame, Note | None]:
    is_file = isinstance(source, str | Path)
    name = source if is_file else "the kinship table"
    table = read_kinship(Path(source) if is_file else as_table(source, "kinship"), SECOND_DEGREE / 2)
    rows = pair_rows(table, people, name)
    if len(table) and (rows < 0).all():
        raise InputError(
            f"no individual of {name} is among the genotyped ones. Its first ID is {table['IID1'].iloc[0]}."
        )
    first, second = np.sort(np.where(rows >= 0, places[rows], -1), axis=0)
    pairs = pd.DataFrame({"first": first, "second": second, "relatedness": 2 * table["KINSHIP"].astype(np.float32)})
    note = None
    if (rows < 0).any():
        n_lost = int(np.count_nonzero((rows < 0).any(axis=0)))
        example = table[["IID1", "IID2"]].to_numpy().T[rows < 0][0]
        note = Note(
            f"Left out {counted(n_lost, 'pair')} of {name} with an ID that has no genotypes, such as {example}."
        )
    return pairs[(first >= 0) & (first < second)], note
