"""From pairs of relatives to two models of what they share, and the choice between those for one trait."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from simstudy.genetics.relatedness import FEWEST_PAIRS, FIRST_DEGREE, RelatedPairs
from simstudy.genetics.strong_loci import strong_loci
from simstudy.matrix import Array, Matrix, about_means, centred_basis
from simstudy.relatives import Families, Pedigree, Relatives, fit_ratio

IDENTICAL = 0.9  # the least r of identical twins, or of two samples of one individual. Siblings can reach 0.75
# The models leave about 1/21 of the variance or more within families. Far below that, null SNPs outscore their knockoffs.
LEAST_WITHIN_SHARE = 0.01
LARGEST_SET = 2500  # individuals who are held in one dense block
PEDIGREE_MARGIN = 3.0  # in log likelihood. Among sibships the two models fit alike, and that of families is the simpler
NOTABLE_SCORE = 3.0
DEEP_SET = 50  # connected individuals, which are more than a family with its nearest kin
DEEP_SHARE = 0.1  # of the individuals, in such sets
# Null SNPs stand in for the distant relatives whom a deep pedigree leaves out, so a model with SNPs learns too small a λ. It is
# held to this many times the estimate, which in simulated isolates brings the FDR within its target.
DEEP_ALLOWANCE = 2.0


@dataclass(frozen=True)
class Choice:
    """The model that one trait is adjusted by. `is_doubtful` if the trait seems inherited through a deep pedigree."""

    relatives: Relatives
    is_pedigree: bool
    is_doubtful: bool


@dataclass(frozen=True)
class Models:
    """The `families` of a cohort, and its `pedigree`, which `is_deep` if it links many families."""

    families: Families
    pedigree: Pedigree
    is_deep: bool

    @classmethod
    def of(cls, pairs: RelatedPairs, n: int) -> "Models | None":
        """None if there are too few pairs among these n individuals to estimate what they share."""
        reliable = pairs.where(pairs.relatedness >= pairs.reliable)
        if len(reliable) < FEWEST_PAIRS:
            return None
        sets = _connected_sets(reliable, n)
        within_sets = reliable.where(sets[reliable.first] == sets[reliable.second])
        is_deep = bool(np.mean(np.bincount(sets)[sets] > DEEP_SET) > DEEP_SHARE)
        return cls(Families(family_labels(pairs, n)), Pedigree(_matrix(within_sets, n)), is_deep)

    def choose(self, y: Array, z: Array, x: Matrix, knockoffs: Matrix) -> Choice:
        """By the trait's likelihood, given the covariates z (n, m) and its strongest loci. No swap changes the choice."""
        relatives = self._more_likely(y, z)
        if relatives.ratio:
            z = np.column_stack([z, strong_loci(x, knockoffs, y, z, relatives)])
            relatives = self._more_likely(y, z)
        is_pedigree = relatives.structure is self.pedigree
        is_inherited = relatives.ratio > 0 if is_pedigree else self._likeness_across(relatives, y, z) > NOTABLE_SCORE
        if is_pedigree and self.is_deep:
            relatives = replace(relatives, least_ratio=DEEP_ALLOWANCE * relatives.ratio)
        return Choice(relatives, is_pedigree, self.is_deep and is_inherited)

    @property
    def strangers(self) -> Array:
        """Increasing rows, of which the pedigree links no two."""
        return _first_of_each(connected_components(self.pedigree.relatedness, directed=False)[1])

    def distinct_outcomes(self, y: Array, z: Array) -> Array:
        """Increasing rows: one of each family if the trait hardly varies within the families, and otherwise all."""
        labels = self.families.labels
        firsts = _first_of_each(labels)
        n_contrasts = len(y) - len(firsts)
        if n_contrasts < FEWEST_PAIRS:
            return np.arange(len(y))
        outcome = (y - y.mean()) / np.ptp(y)
        basis = centred_basis(z)
        unexplained = np.mean((outcome - basis @ (basis.T @ outcome)) ** 2)
        within = np.sum(about_means(outcome, labels) ** 2) / n_contrasts
        return firsts if within < LEAST_WITHIN_SHARE * unexplained else np.arange(len(y))

    def _more_likely(self, y: Array, z: Array) -> Relatives:
        by_pedigree, pedigree_fit = fit_ratio(self.pedigree, y, z)
        by_family, family_fit = fit_ratio(self.families, y, z)
        sizes = self.families.sizes
        has_families = np.sum(sizes * (sizes - 1) / 2) >= FEWEST_PAIRS
        return by_family if has_families and pedigree_fit <= family_fit + PEDIGREE_MARGIN else by_pedigree

    def _likeness_across(self, by_family: Relatives, y: Array, z: Array) -> float:
        """A z-score for the likeness of relatives in different families, which the family model takes to be 0."""
        residual = by_family.residual_maker(z)(y[:, None])
        by_members = sparse.csr_array(self.families.loadings * residual)
        terms = sparse.triu(by_members.T @ self.pedigree.relatedness @ by_members, 1).data  # one for each two families
        return float(terms.sum() / np.linalg.norm(terms)) if terms.any() else 0.0


def distinct_genomes(pairs: RelatedPairs, n: int) -> Array:
    """Increasing rows, with one of each set of identical individuals; all the rows if there are few such pairs.

    Such a pair differs in its knockoffs and in no SNP, so a model of what the two share tells the SNPs from the knockoffs.
    """
    identical = pairs.where(pairs.relatedness >= IDENTICAL)
    if len(identical) < FEWEST_PAIRS:
        return np.arange(n)
    return _first_of_each(_connected_sets(identical, n))


def _first_of_each(labels: Array) -> Array:
    return np.sort(np.unique(labels, return_index=True)[1])


def family_labels(pairs: RelatedPairs, n: int) -> Array:
    """The clusters of average linkage, cut at the first degree. A pair that is not listed counts as strangers."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    sets = _connected_sets(pairs.where(pairs.relatedness >= FIRST_DEGREE), n)  # no cluster crosses them
    sizes = np.bincount(sets)
    order = np.argsort(sets, kind="stable")
    relatedness = _matrix(pairs, n)[order][:, order]
    clusters = np.zeros(n, dtype=np.intp)
    for stop, size in zip(np.cumsum(sizes)[sizes > 2], sizes[sizes > 2], strict=True):
        span = slice(stop - size, stop)
        distances = 1 - relatedness[span, span].toarray()[np.triu_indices(size, 1)].clip(max=1)
        clusters[order[span]] = fcluster(linkage(distances, "average"), 1 - FIRST_DEGREE, "distance")
    return np.asarray(sets.astype(np.int64) * (LARGEST_SET + 1) + clusters)


def _matrix(pairs: RelatedPairs, n: int) -> Any:
    """The sparse symmetric matrix of r, with 1 on its diagonal."""
    upper = sparse.csr_array((pairs.relatedness, (pairs.first, pairs.second)), shape=(n, n))
    return sparse.csr_array(upper + upper.T + sparse.eye_array(n))


def _connected_sets(pairs: RelatedPairs, n: int) -> Array:
    """A label (n,) for each set that the pairs connect. One of over `LARGEST_SET` is cut at its weakest links."""
    sets = connected_components(_matrix(pairs, n), directed=False)[1]
    if np.bincount(sets).max() <= LARGEST_SET:
        return np.asarray(sets)

    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(range(n))
    closest_first = pairs.where(np.argsort(-pairs.relatedness, kind="stable"))
    for first, second in zip(closest_first.first.tolist(), closest_first.second.tolist(), strict=True):
        if joined.subset_size(first) + joined.subset_size(second) <= LARGEST_SET:
            joined.merge(first, second)
    return np.array([joined[person] for person in range(n)])
