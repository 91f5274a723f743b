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
    Option("encoding", str | None, "Its code page, such as cp1250.", "NAME"),
    Option("decimal", Literal[".", ","] | None, "Its decimal mark, a point or a comma.", "MARK"),
    Option("sheet", str | None, "The sheet of a workbook.", "NAME"),
    Option("na", Any, "What stands for missing, each for every column or as COLUMN=VALUE. In a column of words, a word "
           "replaces NA, null and the like.", "VALUE", shape="list", described="str, number or list of them"),
)

ROWS = Group(
    "choosing rows",
    Option("where", Any, "Use only the rows that meet all these conditions, such as etype=2, 'site!=A', arm=low,high or "
           "'age>=18'.", "CONDITION", shape="list", described="str, list of str, or dict from columns to values"),
    Option("skip_rows", Any, "Rows of the file to leave out, numbered as in a spreadsheet, or ranges such as 2-4.", "N",
           shape="list", described="int, str or list of them"),
)

COLUMNS = Group(
    "how columns are read",
    Option("categorical", Names, "Numeric columns to treat as factors.", "COL", (), "list", _NAMES),
    Option("missing", Literal["keep", "drop", "error"], "keep leaves out rows with no outcome, gives a missing covariate its "
           "own level and refuses a missing variable; drop leaves out every incomplete row; error refuses any. The notes "
           "count them all.", default="keep"),
    Option("reference", Mapping[str, Any] | None, "For some columns, the level that the others are compared with. For a "
           "binary outcome the other level is the event. By default it is the first of an ordered categorical, or else "
           "the first in alphabetical order.", "COL=LEVEL", shape="pairs", described="dict"),
    Option("date_order", Literal["dmy", "mdy"] | None, "For dates such as 01/02/2024."),
)

SUBGROUPS = Group(
    "subgroups",
    Option("bins", Annotated[int, Between(2)] | None, "The number of equal-sized subgroups that a numeric covariate is cut "
           "into: by default 2, or 4 for scan, which takes both sides of each cut.", "K"),
    Option("min_rows", Count | None, "The smallest subgroup to test. By default 20 for scan; a knockoff method pools only a "
           "factor with over ten levels.", "N"),
)

FAMILY = Group(
    "the outcome",
    Option("family", Annotated[str, OneOf(FAMILIES)] | None, "By default logistic if the outcome has two values, and "
           "otherwise gaussian. Only scan takes counts and times."),
)

TRIAL = Group(
    "for trials and surveys (scan)",
    Option("weights", str | None, "A column of survey weights.", "COL"),
    Option("event", str | None, "A column that makes the outcome a survival time, censored where it is 0.", "COL"),
    Option("event_value", Any, "The values of `event` that are events; all others are then censored.", "VALUE", shape="list",
           described="a value, or a list of them"),
    Option("exposure", str | None, "For a count, a column of the times over which it was counted. Effects are then rate "
           "ratios.", "COL"),
)

GIVEN_KNOCKOFFS = Group(
    "your own knockoffs, in place of a sampler",
    Option("knockoffs", Any, "A table with the rows of the data, whose columns match the variables by name or else by "
           "position.", "FILE", described="table, array or path", parse=Path),
)

SAMPLER = Group(
    "the sampler",
    Option("sampler", Annotated[Any, NameOrFunction(SAMPLERS)], "design is for variables that were randomised. For others, "
           "gaussian fits straight lines, and mixed suits skewed, yes/no and other discrete ones. Your own is a function "
           "(x, rng, z), or its dotted name.", described="str or callable"),
    Option("blocks", list[Names] | None, "design: sets of variables that were randomised together.", "COL", (), "sets",
           "list of lists of str", "--block"),
    Option("strata", Names, "design: columns within which the variables were randomised, such as sites or pairs.", "COL", (),
           "list", _NAMES),
    Option("groups", list[Names] | None, "Sets of variables to test as one.", "COL", (), "sets", "list of lists of str",
           "--group"),
    Option("cluster", Names | None, "The column that labels rows which are not independent, as in cluster randomisation or "
           "repeated measures; or several that do so together.", "COL", shape="several", described=_NAMES),
    Option("group_correlated", Share | None, "gaussian, mixed: also test as one the variables whose correlation reaches "
           "this.", "R"),
    Option("construction", Literal["mvr", "equicorrelated"] | None, "gaussian, mixed: the choice of S; mvr by default."),
    Option("shrinkage", Share | None, "gaussian, mixed: of the correlations toward 0; chosen from the data by default.", "F"),
)

METHOD = Group(
    "the method",
    Option("method", Any, "A built-in method by name, such as joint_alkf, auto, scan, coin_alkf, alkf or global_kf. The default "
           "is joint_alkf; or auto with fewer than 1/alpha variables or strata too small for knockoffs, unless an option of "
           "knockoffs or their filter is given.", "NAME", described="str, Method or callable"),
    Option("alpha", float, "The target false discovery rate.", "A", 0.1),
    Option("draws", Count | None, "For a knockoff filter and a sampler, how many draws of knockoffs to combine into one list.",
           "M"),
)

METHOD_OPTIONS = Group(
    "options of the built-in methods",
    Option("max_splits", int | None, "The most covariates that one variable is split on: by default 2, or 1 on wide data.", "G"),
    Option("main_penalty", float | None, "The learner's penalty on main effects relative to interactions: by default 1, or "
           "0.25 on wide data.", "C"),
    Option("offset", Literal[0, 1] | None, "Of the knockoff filter. 0 allows few discoveries, with a weaker guarantee."),
    Option("subgroup_priors", bool | None, "alkf: one prior for each subgroup.", shape="switch"),
    Option("others", Literal["screened", "all"] | None, "alkf and its variants on wide data: the other variables in each "
           "subgroup's lasso; screened by default."),
    Option("r", int | None, "Robust methods: in how many subgroups a variable must matter; 3 by default.", "R"),
    Option("test", Literal["seqstep", "accumulation"] | None, "Robust methods: seqstep by default."),
    Option("filter", Literal["joint_alkf", "bayes_alkf"] | None, "auto: its knockoff filter; joint_alkf by default."),
    Option("adjust", Literal["by", "bh"] | None, "scan: by, the default, is proved; bh has more power."),
)

SEED = Group(
    "randomness",
    Option("seed", Any, "It decides the knockoffs and the cloak. Fix it before you look.", "S", 0,
           described="int or numpy.random.Generator", parse=int),
)

WORKERS = Group(
    "running",
    Option("workers", int | None, "Threads; every core by default. No result depends on it.", "N"),
)

GENOTYPES = Group(
    "genotypes and their knockoffs",
    Option("sample", Any, "The .sample file of BGEN files; by default the one beside each.", "FILE", described="path",
           parse=Path),
    Option("maps", Any, "Genetic maps. Without them the SNPs' own cM are used, or else 1 cM/Mb.", "FILE", (), "list", _FILES,
           "--map", Path),
    Option("resolution", Any, "The widest group of SNPs in cM, 0.1 by default; or several, which share one haplotype model "
           "and each have their own FDR.", "CM", shape="list", described="float or list of float", parse=float),
    Option("maf", float | None, "The least minor allele frequency; 0.01 by default for genotype files.", "F"),
    Option("max_missing", float | None, "A SNP's largest share of missing calls; 0.1 by default for genotype files.", "F"),
    Option("sex_chromosomes", bool, "Keep them, which is valid only within a single sex.", default=False, shape="switch"),
    Option("any_filter", bool, "Keep the sites of a VCF or .pvar file that failed a FILTER.", default=False, shape="switch"),
    Option("motifs", int | None, "In the haplotype model; 16 by default.", "K"),
    Option("iterations", int | None, "Of EM; 30 by default.", "N"),
)

SUBSET = Group(
    "choosing individuals and SNPs, as in PLINK",
    Option("keep", Any, "Individuals to keep.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("remove", Any, "Individuals to drop.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("extract", Any, "SNPs to keep.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("exclude", Any, "SNPs to drop.", "FILE", None, "list", "paths, or a set of IDs", parse=Path),
    Option("chromosomes", Any, "Only these chromosomes, as in 1-4,22.", "NAME", None, "list", "str, int or list", "--chr"),
    Option("chr_set", int | None, "The species' number of autosomes; 22 by default.", "N"),
    Option("mind", float | None, "An individual's largest share of missing calls; 0.5 by default.", "F", alone=0.1),
)

GWAS_INPUTS = Group(
    "a GWAS's other inputs",
    Option("knockoffs", Any, "The prefixes or the folder of files from `simstudy knockoffs` or KnockoffGWAS, which hold the "
           "genotypes too. By default they are drawn from a haplotype model.", "PREFIX", shape="list",
           described="paths, or an array (n, p) for the groups in snps['group']"),
    Option("covar", Any, "Tables of covariates or eigenvectors, with IID. Every column of one is a covariate, unless "
           "`covariates` names some of them.", "FILE", shape="list", described="path, table or list of them", parse=Path),
    Option("pcs", int | None, "How many principal components to adjust for.", "K", 0),
    Option("relatives", Literal["auto", "ignore"], "auto finds close relatives, and adjusts for an effect that they share; "
           "ignore treats everyone as unrelated.", default="auto"),
    Option("kinship", Any, "Tables of related pairs from KING or plink2. By default relatives are found "
           "from the genotypes.", "FILE", shape="list", described="path, table or list of them", parse=Path),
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
            "help": "A built-in method by name, such as auto, coin_alkf, alkf or global_kf.",
        }
    ),
    METHOD_OPTIONS,
    SUBGROUPS.changed(
        bins={"default": 2, "annotation": int, "help": "The number of equal-sized subgroups of a numeric covariate."}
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
            "help": "The number of equal-sized subgroups of a numeric covariate. With 2, scan cuts at the quartiles.",
        }
    ),
    FAMILY.changed(
        family={
            "default": "gaussian",
            "annotation": Annotated[str, OneOf(FAMILIES)],
            "help": "That of the simulated outcome. `event` makes it cox.",
        }
    ),
    TRIAL.changed(
        event={
            "help": "The real outcome's column of events. It makes the simulated one a time, censored about as often."
        }
    ),
    ROWS,
    COLUMNS,
    READING,
)
"""All that `analyze` takes of its data. The method and its options are the study's."""
