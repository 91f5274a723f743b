"""Which study stands behind each figure of the paper, and how large it is run."""

from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.errors import unknown

FULL_REPLICATES = 100
NOT_IN_THE_PAPER = "Not in the paper"  # the place of a figure of ours
APPENDIX_REPLICATES = 25  # of the genetic studies that only the appendix draws, which have 68 cells

_RIVALS = ("global_kf", "split_lkf", "fixed_lkf")
_FIGURE_1 = ("alkf", "joint_alkf", *_RIVALS, "naive_lkf", "scan")
_FIGURE_2 = ("alkf", "joint_alkf", "bayes_alkf", *_RIVALS, "naive_lkf")
_ROBUST = ("robust_alkf", "robust_joint_alkf", "robust_split_lkf")
_SIGNALS = (1, 2, 3, 5, 7, 10, 15, 20, 30)
_SIGNALS_VARIABLES = 40
_SPARSITIES = "scenario.sparsity=0.005,0.02"
_ONE_COVARIATE = "scenario.covariates=1"
_VARIANTS = {
    "_sparsities": (_SPARSITIES,),
    "_one_covariate": (_ONE_COVARIATE,),
    "_one_covariate_sparsities": (_ONE_COVARIATE, _SPARSITIES),
}


@dataclass(frozen=True)
class Study:
    """The overrides of a `simstudy run`. The committed summary has `replicates`. A variant names its `original`."""

    name: str
    settings: tuple[str, ...]
    replicates: int = FULL_REPLICATES
    original: str | None = None

    def overrides(self, full: bool) -> list[str]:
        return [*self.settings, f"replicates={FULL_REPLICATES if full else self.replicates}"]


@dataclass(frozen=True)
class Exhibit:
    """A figure: its file name, its place in the paper, what it shows, and its methods if not all of its study's.

    `added` has those of the paper's methods that the paper leaves out of this figure.
    """

    name: str
    place: str
    subject: str
    study: Study
    axis: str
    methods: tuple[str, ...] = ()
    added: tuple[str, ...] = ()


def _methods(*names: str) -> str:
    return f"methods=[{','.join(names)}]"


def _appendix(
    first: int, sweep: str, axis: str, subject: str, methods: tuple[str, ...], replicates: int
) -> list[Exhibit]:
    """Four figures of Appendix A6: a genetic sweep, and its three variants.

    The variants leave out the invalid method and the weaker of ours, and the points of a curve share their random numbers.
    """
    names = (*methods, "uw_alkf", "separate_kf")
    studies = [Study(sweep, (f"study=genetic_{sweep}", _methods(*names)), replicates)]
    variant_names = [name for name in names if name not in ("joint_alkf", "naive_lkf")]
    for suffix, changes in _VARIANTS.items():
        settings = (f"study=genetic_{sweep}", _methods(*variant_names), *changes, f"paired=[{axis}]")
        studies.append(Study(sweep + suffix, settings, APPENDIX_REPLICATES, original=sweep))
    return [
        Exhibit(f"a6_{number}_{study.name}", f"Appendix A6, figure {number} of 8", subject, study, axis)
        for number, study in enumerate(studies, start=first)
    ]


_BY_PROPORTION = _appendix(
    first=1,
    sweep="proportion",
    axis="prop_global",
    subject="Genetic effects of amplitude 15, from all local to all global",
    methods=("alkf", "joint_alkf", "bayes_alkf", *_RIVALS),
    replicates=APPENDIX_REPLICATES,
)
_BY_AMPLITUDE = _appendix(
    first=5,
    sweep="amplitude",
    axis="amplitude",
    subject="Genetic effects of growing amplitude, half of them local",
    methods=_FIGURE_2,
    replicates=FULL_REPLICATES,
)
_BY_SIGNALS = (
    "study=synthetic",
    _methods("alkf", "joint_alkf", "global_kf", "scan", "coin_alkf", "auto"),
    "scenario.n=1000",
    f"scenario.variables={_SIGNALS_VARIABLES}",
    "scenario.binary_covariates=10",
    f"scenario.sparsity={','.join(str(count / _SIGNALS_VARIABLES) for count in _SIGNALS)}",
)
_AMONG_SIBLINGS = (
    "study=genetic_amplitude",
    _methods("alkf", "joint_alkf", "bayes_alkf"),
    *(f"scenario.{setting}" for setting in ("n=1000", "snps=1000", "amplitude=20", "sparsity=0.03", "covariates=1")),
    *(f"scenario.{setting}" for setting in ("siblings=1", "sibship=10", "family_effect=0,0.5,1,1.5,2")),
    "scenario.relatives=auto,ignore",
    "paired=[family_effect,relatives]",
)

_BLOOD_METHODS = ("alkf", "joint_alkf", "global_kf", "split_lkf", "naive_lkf", "scan")
BLOOD = Study("blood", ("study=blood", "scenario.sampler=metropolized", _methods(*_BLOOD_METHODS)))
EXHIBITS = (
    Exhibit(
        "figure1_synthetic",
        "Figure 1",
        "Ten of 20 variables have an effect, each confined to a cell of up to two binary covariates",
        Study("synthetic", ("study=synthetic", _methods(*_FIGURE_1))),
        "n",
        added=("fixed_lkf",),
    ),
    Exhibit("figure2_genetic", "Figure 2", _BY_AMPLITUDE[0].subject, _BY_AMPLITUDE[0].study, "amplitude", _FIGURE_2),
    Exhibit("a4_blood", "Appendix A4.2", "Five incentives to give blood, each acting on some donors only", BLOOD, "n"),
    *_BY_PROPORTION,
    *_BY_AMPLITUDE,
    Exhibit(
        "a8_transfer",
        "Appendix A8.2",
        "Ten global and ten local effects. The shift sets every binary covariate to 0, and leaves only the global ones. "
        "The robust methods seek only those, so their power in the training population levels off at 0.5",
        Study("transfer", ("study=transfer", *(f"method.{name}.test=seqstep,accumulation" for name in _ROBUST))),
        "n",
    ),
    Exhibit(
        "ours_signals",
        NOT_IN_THE_PAPER,
        "From 1 to 30 variables have an effect, each confined to a cell of up to two binary covariates. A knockoff filter "
        "makes at least 10 discoveries or none, so it misses a few signals however strong. Scan and Coin-aLKF use p-values, "
        "and have no such floor. Auto chooses between Coin-aLKF and Joint-aLKF",
        Study("signals", _BY_SIGNALS),
        "signals",
    ),
    Exhibit(
        "ours_relatives",
        NOT_IN_THE_PAPER,
        "Sibships of ten share an effect of family. Each individual's knockoffs are drawn alone, so a method that ignores "
        "the families loses control of the FDR. The adjustment is a random intercept for each family",
        Study("relatives", _AMONG_SIBLINGS, replicates=50),
        "family_effect",
    ),
)
STUDIES = tuple(dict.fromkeys(exhibit.study for exhibit in EXHIBITS))
APPENDIX_A6 = tuple(exhibit.study for exhibit in (*_BY_PROPORTION, *_BY_AMPLITUDE))


def choose(prefixes: Sequence[str]) -> list[Exhibit]:
    """The figures whose names start with any of these; all of them if there are none."""
    for prefix in prefixes:
        if not any(exhibit.name.startswith(prefix) for exhibit in EXHIBITS):
            raise unknown("figure", prefix, [exhibit.name for exhibit in EXHIBITS])
    return [exhibit for exhibit in EXHIBITS if not prefixes or exhibit.name.startswith(tuple(prefixes))]
