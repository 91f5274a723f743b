"""Every option of an analysis, declared once. Keywords, flags, plasmode's keys and their help all come from here.

A study's seeds follow from the settings that differ from their defaults. So no default may change, and a new option of a
table has the default None. Nothing here loads a numerical library, so that --help is immediate.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from simstudy._utils.declaring import Group, Option
from simstudy._utils.signatures import Between, Count, File, NameOrFunction, OneOf, Share
from simstudy.families import FAMILIES
from simstudy.preprocessing.samplers import SAMPLERS

Names: TypeAlias = Sequence[str] | str
"""Columns, each by its name or by a pattern such as `X_*`."""

_NAMES = "str or list of str"
_FILES = "path or list of paths"

# fmt: off
READING = Group(
    "for a file that is ambiguous",
    Option("encoding", str | None, "The text encoding of the file, such as cp1250, if it cannot be detected.", "NAME"),
    Option("decimal", Literal[".", ","] | None,
           "The decimal mark of the file, a point or a comma, if it cannot be detected.", "MARK"),
    Option("sheet", str | None, "The sheet to read, if the file is a workbook with several.", "NAME"),
    Option("na", Any,
           "The values that mean missing. Each applies to every column, or to one column if written as COLUMN=VALUE. "
           "In a text column, the words given here replace the usual ones such as NA and null.",
           "VALUE", shape="list", described="str, number or list of them"),
)

ROWS = Group(
    "choosing rows",
    Option("where", Any, "Use only the rows that meet all these conditions, such as etype=2, 'site!=A', arm=low,high or "
           "'age>=18'.", "CONDITION", shape="list", described="str, list of str, or dict from columns to values"),
    Option("skip_rows", Any,
           "The rows of the file to leave out, numbered as in a spreadsheet. A range such as 2-4 is allowed.",
           "N", shape="list", described="int, str or list of them"),
)

COLUMNS = Group(
    "how columns are read",
    Option("categorical", Names, "Numeric columns to treat as categorical.", "COL", (), "list", _NAMES),
    Option("missing", Literal["keep", "drop", "error"],
           "How to handle missing values. With keep, rows without an outcome are left out, a missing covariate gets "
           "its own level, and a missing variable is an error. With drop, every incomplete row is left out. With "
           "error, any missing value is an error. The notes give the counts.", default="keep"),
    Option("reference", Mapping[str, Any] | None,
           "The reference level of some columns, with which the other levels are compared. For a binary outcome, the "
           "other level is the event. The default is the first level of an ordered categorical, and otherwise the "
           "first in alphabetical order.", "COL=LEVEL", shape="pairs", described="dict"),
    Option("date_order", Literal["dmy", "mdy"] | None,
           "Whether the day (dmy) or the month (mdy) comes first in dates such as 01/02/2024."),
)

SUBGROUPS = Group(
    "subgroups",
    Option("bins", Annotated[int, Between(2)] | None,
           "The number of equal-sized subgroups into which a continuous covariate is divided. The default is 2, or 4 "
           "for scan, which tests both sides of each cut point.", "K"),
    Option("min_rows", Count | None,
           "The size of the smallest subgroup to test. The default for scan is 20. By default, a knockoff method "
           "pools small levels only in a covariate with more than ten levels.", "N"),
)

FAMILY = Group(
    "the outcome",
    Option("family", Annotated[str, OneOf(FAMILIES)] | None,
           "The type of outcome. The default is logistic if the outcome has two values, and gaussian otherwise. Only "
           "scan accepts counts (poisson) and survival times (cox)."),
)

TRIAL = Group(
    "for trials and surveys (scan)",
    Option("weights", str | None, "A column of survey weights.", "COL"),
    Option("event", str | None,
           "The column that marks events, if the outcome is a survival time. The time is censored where this column "
           "is 0.", "COL"),
    Option("event_value", Any,
           "The values of `event` that count as events. All other rows are then censored.",
           "VALUE", shape="list", described="a value, or a list of them"),
    Option("exposure", str | None,
           "For a count outcome, the column with the length of time over which each count was observed. Effects are "
           "then rate ratios.", "COL"),
)

GIVEN_KNOCKOFFS = Group(
    "your own knockoffs, in place of a sampler",
    Option("knockoffs", Any,
           "Your own knockoffs, as a table with the same rows as the data. Its columns are matched to the variables "
           "by name, or otherwise by position.", "FILE", described="table, array or path", parse=Path),
)

SAMPLER = Group(
    "the sampler",
    Option("sampler", Annotated[Any, NameOrFunction(SAMPLERS)],
           "How to draw the knockoffs. Use design for variables that were randomised. For other variables, gaussian "
           "fits a linear model, and mixed suits skewed, binary and other discrete variables. Your own sampler is a "
           "function (x, rng, z), or its dotted name.", described="str or callable"),
    Option("blocks", list[Names] | None,
           "For the design sampler, sets of variables that were randomised together.",
           "COL", (), "sets", "list of lists of str", "--block"),
    Option("strata", Names,
           "For the design sampler, the columns within which the variables were randomised, such as sites or pairs.",
           "COL", (), "list", _NAMES),
    Option("groups", list[Names] | None,
           "Sets of variables to test together, each as a single variable.",
           "COL", (), "sets", "list of lists of str", "--group"),
    Option("cluster", Names | None,
           "The column that identifies clusters of dependent rows, as in cluster randomisation or repeated measures. "
           "Several columns may identify the clusters jointly.", "COL", shape="several", described=_NAMES),
    Option("group_correlated", Share | None,
           "For the gaussian and mixed samplers, test variables together if their correlation is at least this value.",
           "R"),
    Option("construction", Literal["mvr", "equicorrelated"] | None,
           "For the gaussian and mixed samplers, how to choose the matrix S, which sets the correlation of each "
           "variable with its knockoff. The default is mvr."),
    Option("shrinkage", Share | None,
           "For the gaussian and mixed samplers, how far the estimated correlations are shrunk toward 0, from 0 to 1. "
           "By default it is chosen from the data.", "F"),
)

METHOD = Group(
    "the method",
    Option("method", Any,
           "The name of a built-in method, such as joint_alkf, auto, scan, coin_alkf, alkf or global_kf. The default "
           "is joint_alkf. It is auto instead if there are fewer than 1/alpha variables or the strata are too small "
           "for knockoffs, unless you give an option that is specific to knockoffs or their filter.",
           "NAME", described="str, Method or callable"),
    Option("alpha", float, "The target false discovery rate.", "A", 0.1),
    Option("draws", Count | None,
           "The number of times to draw the knockoffs. The results are combined into one list of discoveries. It "
           "requires a knockoff filter and a sampler.", "M"),
)

METHOD_OPTIONS = Group(
    "options of the built-in methods",
    Option("max_splits", int | None,
           "The largest number of covariates that define the subgroups of one variable. The default is 2, or 1 on "
           "wide data (genotypes, or more than 500 columns of variables).", "G"),
    Option("main_penalty", float | None,
           "The lasso penalty on main effects relative to interactions when the subgroups are learned. The default is "
           "1, or 0.25 on wide data.", "C"),
    Option("offset", Literal[0, 1] | None,
           "The offset of the knockoff filter. The default, 1, controls the FDR. With 0 the filter can make fewer "
           "than 1/alpha discoveries, but it controls only a modified FDR."),
    Option("subgroup_priors", bool | None,
           "For alkf, estimate the prior weights separately in each subgroup.", shape="switch"),
    Option("others", Literal["screened", "all"] | None,
           "For alkf and its variants on wide data, which other variables enter each subgroup's lasso: those that "
           "passed the screening step (screened, the default) or all of them."),
    Option("r", int | None,
           "For the robust methods, the number of subgroups in which a variable must have an effect. The default is "
           "3.", "R"),
    Option("test", Literal["seqstep", "accumulation"] | None,
           "For the robust methods, the multiple testing procedure. The default, seqstep, controls the FDR. The "
           "accumulation test controls only a modified FDR."),
    Option("filter", Literal["joint_alkf", "bayes_alkf"] | None,
           "For auto, the method to run if it chooses a knockoff filter. The default is joint_alkf."),
    Option("adjust", Literal["by", "bh"] | None,
           "For scan, the multiplicity adjustment. The default is by (Benjamini-Yekutieli). The alternative, bh "
           "(Benjamini-Hochberg), has more power but is not proved to control the FDR here."),
)

SEED = Group(
    "randomness",
    Option("seed", Any,
           "The seed for drawing the knockoffs and for cloaking. Choose it before you look at any results.",
           "S", 0, described="int or numpy.random.Generator", parse=int),
)

WORKERS = Group(
    "running",
    Option("workers", int | None,
           "The number of threads. By default there is one for each core. The results do not depend on it.", "N"),
)

GENOTYPES = Group(
    "genotypes and their knockoffs",
    Option("sample", Any,
           "The .sample file of BGEN files. By default it is the one beside each BGEN file.",
           "FILE", described="path", parse=Path),
    Option("maps", Any,
           "Genetic maps. Without them, the genetic positions in the genotype files are used, or else 1 cM per Mb.",
           "FILE", (), "list", _FILES, "--map", Path),
    Option("resolution", Any,
           "The largest width of a group of SNPs, in cM. The default is 0.1. Several resolutions share one haplotype "
           "model, and the FDR is controlled separately at each.",
           "CM", shape="list", described="float or list of float", parse=float),
    Option("maf", float | None,
           "Leave out SNPs whose minor allele frequency is below this value. The default for genotype files is 0.01.",
           "F"),
    Option("max_missing", float | None,
           "Leave out SNPs whose proportion of missing calls is above this value. The default for genotype files is "
           "0.1.", "F"),
    Option("sex_chromosomes", bool,
           "Keep the sex chromosomes. This is valid only if all the individuals have the same sex.",
           default=False, shape="switch"),
    Option("any_filter", bool, "Keep the sites of a VCF or .pvar file that failed a FILTER.", default=False, shape="switch"),
    Option("motifs", int | None, "The number of hidden states in the haplotype model. The default is 16.", "K"),
    Option("iterations", int | None,
           "The number of EM iterations used to fit the haplotype model. The default is 30.", "N"),
)

SUBSET = Group(
    "choosing individuals and SNPs, as in PLINK",
    Option("keep", Any, "Use only the listed individuals.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("remove", Any,
           "Leave out the listed individuals.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("extract", Any, "Use only the listed SNPs.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("exclude", Any, "Leave out the listed SNPs.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("chromosomes", Any,
           "Use only these chromosomes, as in 1-4,22.", "NAME", None, "list", "str, int or list", "--chr"),
    Option("chr_set", int | None, "The number of autosomes of the species. The default is 22.", "N"),
    Option("mind", float | None,
           "Leave out individuals whose proportion of missing calls is above this value. The default is 0.5.",
           "F", alone=0.1),
)

GWAS_INPUTS = Group(
    "a GWAS's other inputs",
    Option("knockoffs", Any,
           "Existing knockoffs from `simstudy knockoffs` or KnockoffGWAS, given as file prefixes or as a folder. "
           "These files also contain the genotypes. By default, knockoffs are drawn from a haplotype model.",
           "PREFIX", shape="list", described="paths, or an array (n, p) for the groups in snps['group']"),
    Option("covar", Any,
           "Tables of covariates or eigenvectors, with a column IID. Apart from the IDs, every column is a "
           "covariate, unless `covariates` names some of them.",
           "FILE", shape="list", described="path, table or list of them", parse=Path),
    Option("pcs", int | None, "The number of principal components to adjust for.", "K", 0),
    Option("relatives", Literal["auto", "ignore"],
           "With auto, close relatives are found, and the analysis adjusts for a random effect that they share. With "
           "ignore, everyone is treated as unrelated.", default="auto"),
    Option("kinship", Any,
           "Tables of related pairs from KING or plink2. By default, relatives are found from the genotypes.",
           "FILE", shape="list", described="path, table or list of them", parse=Path),
)
# fmt: on

ANALYZE = (
    GIVEN_KNOCKOFFS,
    SAMPLER,
    METHOD,
    METHOD_OPTIONS,
    SUBGROUPS,
    FAMILY,
    TRIAL,
    ROWS,
    COLUMNS,
    READING,
    SEED,
    WORKERS,
)

TABLE_KNOCKOFFS = (SAMPLER, ROWS, COLUMNS, READING, SEED)

GWAS = (
    GENOTYPES,
    SUBSET,
    GWAS_INPUTS,
    METHOD.changed(
        method={
            "default": "joint_alkf",
            "help": "The name of a built-in method, such as auto, coin_alkf, alkf or global_kf.",
        }
    ),
    METHOD_OPTIONS,
    SUBGROUPS.changed(
        bins={"default": 2, "annotation": int, "help": "The number of equal-sized subgroups of a continuous covariate."}
    ),
    FAMILY,
    COLUMNS,
    READING,
    SEED,
    WORKERS,
)

PLASMODE = (
    GIVEN_KNOCKOFFS.changed(knockoffs={"annotation": File | None, "described": "path"}),
    SAMPLER.changed(sampler={"default": "gaussian"}, blocks={"default": None}, groups={"default": None}),
    SUBGROUPS.changed(
        bins={
            "default": 2,
            "annotation": Annotated[int, Between(2)],
            "help": "The number of equal-sized subgroups of a continuous covariate. With 2, scan cuts at the quartiles.",
        }
    ),
    FAMILY.changed(
        family={
            "default": "gaussian",
            "annotation": Annotated[str, OneOf(FAMILIES)],
            "help": "The type of the simulated outcome. Giving `event` makes it cox.",
        }
    ),
    TRIAL.changed(
        event={
            "help": "The column that marks the real outcome's events. The simulated outcome is then a survival time, "
            "censored about as often."
        }
    ),
    ROWS,
    COLUMNS,
    READING,
)
"""All that `analyze` takes of its data. The method and its options are the study's."""
