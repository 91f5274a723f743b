"""Write the reference pages from the docstrings and from the commands' parsers. `make reference` runs this.

Nothing here shows an annotation or calls argparse's formatter, since their text differs between versions of Python.
"""

import argparse
import ast
import inspect
import re
import textwrap
from dataclasses import fields
from functools import cached_property
from importlib import import_module
from itertools import groupby, pairwise
from pathlib import Path, PurePath
from types import FunctionType

from numpydoc.docscrape import NumpyDocString, Parameter

from simstudy import cli

FOLDER = Path(__file__).parent / "reference"
MODULES = ("", ".methods", ".laws", ".knockoffs", ".lasso", ".scenarios", ".sklearn", ".testing")

# Each page's file, title and names, in the order in which they are shown.
TOPICS = {
    "analysis": (
        "Analysing data",
        "analyze analyze_arrays gwas Analysis table_knockoffs read_table KnockoffSelector InputError",
    ),
    "studies": (
        "Running and reporting studies",
        "run_study load_study Study plot_summary summary_table solve Solution",
    ),
    "testing": (
        "Tests of a method",
        "validate assert_fdr assert_power assert_calibrated assert_metric assert_no_worse check_equivariance stress Finding",
    ),
    "scenarios": ("Built-in scenarios", "synthetic regression genetic blood blood_tables transfer plasmode"),
    "methods": (
        "Built-in methods",
        """run auto joint_alkf scan coin_alkf bayes_alkf alkf uw_alkf global_kf fixed_lkf separate_kf split_lkf naive_lkf
        robust_alkf robust_split_lkf robust_joint_alkf ols_bh ols_by interaction_bh""",
    ),
    "data": (
        "Writing a scenario or a method",
        """Dataset Factor Truth Between File Discrete Normal Randomised Fitted
        PValues KnockoffStatistics Estimate Result Partition RMethod""",
    ),
    "parts": (
        "Parts of a knockoff filter",
        """Method compute_statistics cloak Cloaked Revealed
        Learner no_splits fixed_splits interaction_lasso sum_lasso bayes_splits
        Scorer local_scores batch_scores joint_scores naive_scores bayes_scores order_pairs Pairs
        Filter seqstep seqstep_per_subgroup partial_conjunction""",
    ),
    "knockoffs": (
        "Drawing knockoffs",
        """gaussian_knockoffs mvr_s equicorrelated_s design_knockoffs optimal_knockoffs metropolized_knockoffs DiscreteLaw
        hmm_knockoffs fit_haplotype_model HaplotypeModel group_snps diagnose""",
    ),
    "lasso": ("The lasso", "cv_lasso LassoFit draw_folds can_cross_validate"),
}

# A type alias has no docstring at run time, so it is read from the module that defines it.
ALIASES = dict.fromkeys(("Learner", "Scorer", "Filter"), "methods.knockoff.parts") | {"File": "_utils.signatures"}

# The members through which the package's own layers talk to each other, by the class that defines them.
METHOD_HOOKS = (
    "name options recipe parts plain_function caveats offset with_offset for_data check_genotypes scripts libraries"
)
INTERNAL = {
    **dict.fromkeys(("Procedure", "Method", "RMethod"), f"{METHOD_HOOKS} prepare"),
    **dict.fromkeys(("Discrete", "Normal", "Randomised", "Fitted"), "take check"),
    "Context": "context outcome_family lasso_family",
    "Dataset": "for_scan require_knockoffs",
    "HaplotypeModel": "packed",
    "Between": "check",
}

WIDTH = 120
CODE_WIDTH = 96  # so that a signature needs no scrolling in the site
SECTIONS = ("Parameters", "Attributes", "Returns", "Raises")
STATED_DEFAULT = re.compile(r", (?:optional|default[ =](.+))$")

PYTHON_OPENING = """# Python reference

These pages describe every public function and class, with all its parameters. They are made from the docstrings, so
`help(simstudy.analyze)`, for example, shows the same text. The [command reference](commands.md) covers the command line.

In the shape of an array, n is the number of rows, d or p the number of columns of variables, m the number of columns of
covariates, and L the number of hypotheses. FDR stands for the false discovery rate, and α for its target. X̃ is the
knockoff of X. "The paper" is that of Gablenz, Sesia, Sun and Sabatti on local knockoff filters (arXiv:2412.02182).
The [glossary](../glossary.md) defines the other terms."""

COMMANDS_OPENING = """# Command reference

This page describes every command, with all its arguments and flags. It is made from the commands' help, so
`simstudy analyze --help`, for example, shows the same text. `simstudy --version` prints the version.

A command exits with status 0 if it succeeds, 2 if its input is invalid, and 1 if it fails for another reason."""


# The public names


def public_names():
    """Each public name, with the module that it is imported from and its value."""
    names = {}
    for module in (import_module(f"simstudy{name}") for name in MODULES):
        for name in module.__all__:
            names.setdefault(name, (module.__name__, getattr(module, name)))
    return names


PUBLIC = public_names()
PAGE_OF = {name: page for page, (_, names) in TOPICS.items() for name in names.split()}


def members(value, kinds):
    """The public members of these kinds that a class defines, or inherits from another class of the package."""
    if not inspect.isclass(value):
        return {}
    found = {}
    for owner in value.__mro__:
        is_shown_with_dataset = owner.__name__ == "Context" and value.__name__ != "Dataset"
        if owner.__module__.startswith("simstudy") and not is_shown_with_dataset:
            internal = INTERNAL.get(owner.__name__, "").split()
            internal += getattr(owner, "__dataclass_fields__", ())  # the default of a field may be a function
            for name, member in vars(owner).items():
                if isinstance(member, kinds) and not name.startswith("_") and name not in internal:
                    found.setdefault(name, getattr(value, name))
    return found


def methods(value):
    return members(value, FunctionType | classmethod | staticmethod)


def properties(value):
    return members(value, property | cached_property)


def parameters(value):
    """The parameters that a caller may give, by their names as a docstring spells them."""
    if inspect.isclass(value) and issubclass(value, Exception):
        return {}
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        stars.get(parameter.kind, "") + name: parameter
        for name, parameter in inspect.signature(value).parameters.items()
        if name != "self" and not name.startswith("_")
    }


def default_text(value, parameter):
    """The default as a user would type it, or None if there is none."""
    default = parameter.default
    if default is parameter.empty:
        return None
    if repr(default) == "<factory>":
        default = next(field for field in fields(value) if field.name == parameter.name).default_factory()
    return default.__name__ if inspect.isfunction(default) else repr(default).replace("'", '"')


def parsed(value):
    """A docstring by its sections. Parameters that are "As in `f`." are copied from f, and properties are attributes."""
    doc = NumpyDocString(inspect.getdoc(value) or "")
    entries = []
    for entry in doc["Parameters"]:
        if borrowed := re.fullmatch(r"As in `(\w+)`\.", " ".join(entry.desc)):
            originals = {original.name: original for original in parsed(PUBLIC[borrowed[1]][1])["Parameters"]}
            entries += [originals[name] for name in entry.name.split(", ")]
        else:
            entries.append(entry)
    doc["Parameters"] = entries
    for name, member in properties(value).items():
        if name not in [entry.name for entry in doc["Attributes"]]:
            described = NumpyDocString(inspect.getdoc(member) or "")
            _, kind, details = described["Returns"][0] if described["Returns"] else ("", "", [])
            doc["Attributes"] = [*doc["Attributes"], Parameter(name, kind, [*described["Summary"], *details])]
    return doc


def alias_docstring(name):
    statements = ast.parse(inspect.getsource(import_module(f"simstudy.{ALIASES[name]}"))).body
    for statement, following in pairwise(statements):
        if isinstance(statement, ast.AnnAssign) and statement.target.id == name:
            return NumpyDocString(inspect.cleandoc(following.value.value))
    raise LookupError(f"{name} is not defined in simstudy.{ALIASES[name]}")


# Markdown


def escaped(text):
    """Outside code spans, these characters would be taken for markup."""
    parts = re.split(r"(`[^`]*`)", text)
    return "".join(part if part.startswith("`") else re.sub(r"([*$<])", r"\\\1", part) for part in parts)


def filled(text, indent=""):
    """A paragraph or an item of a list. No line breaks inside a code span, or before what could open a list or a quote."""
    text = re.sub(r"`[^`]*`| (?=(?:[-+]|\d+[.)])(?: |$)|[>#])", lambda match: match[0].replace(" ", "\0"), text)
    hanging = indent + ("  " if text.startswith("- ") else "")
    lines = textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=hanging, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def paragraphs(lines):
    """The paragraphs and the items of lists in these lines, each on one line."""
    return [" ".join(part.split()) for part in re.split(r"\n\n|\n(?=- )", "\n".join(lines)) if part.strip()]


def prose(parts, indent=""):
    runs = groupby(parts, lambda part: part.startswith("- "))
    return "\n\n".join(
        ("\n" if is_list else "\n\n").join(filled(part, indent) for part in run) for is_list, run in runs
    )


def fenced(text, language=""):
    return f"```{language}\n{text}\n```"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def link(name, folder=""):
    """The address of a public name, or of a method such as `Study.plot`."""
    return f"{folder}{PAGE_OF[name.partition('.')[0]]}.md#{name.replace('.', '').lower()}"


def linked(text, unlinked):
    """The text with a link on each public name in backticks, except those that mean something else here."""

    def replacement(match):
        name = match[1].removeprefix("simstudy.")
        owner, _, method = name.partition(".")
        is_public = owner in PUBLIC and (not method or method in methods(PUBLIC[owner][1]))
        return f"[{match[0]}]({link(name)})" if is_public and name not in unlinked else match[0]

    return re.sub(r"`([^`]*)`", replacement, escaped(text))


# The Python pages


def signature(name, value):
    words = []
    for spelt, parameter in parameters(value).items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = default_text(value, parameter)
        words.append(spelt if default is None else f"{spelt}={default}".replace(" ", "\0"))
    text = f"{name}({', '.join(words)})"
    if len(text) > CODE_WIDTH:
        lines = textwrap.wrap(", ".join(words), CODE_WIDTH - 4, break_long_words=False)
        text = "\n    ".join([f"{name}(", *lines]) + "\n)"
    return text.replace("\0", " ")


def item(entry, defaults, unlinked):
    """One parameter, attribute, returned value or exception. The default is that of the signature."""
    names = entry.name.split(", ") if entry.name else []
    kind = STATED_DEFAULT.sub("", entry.type).replace("'", '"')
    kind = re.sub(r"\b[A-Z]\w+", lambda word: f"`{word[0]}`" if word[0] in PUBLIC else word[0], kind)
    facts = [kind] if kind else []
    shared_default, *other_defaults = {defaults.get(name) for name in names} or {None}
    if shared_default and not other_defaults:
        facts.append(f"default `{shared_default}`")
    label = linked(", ".join(facts), unlinked)
    if names:
        label = ", ".join(f"**`{name}`**" for name in names) + (f" ({label})" if label else "")
    first, *rest = (linked(part, unlinked) for part in paragraphs(entry.desc))
    return filled(f"- {label}: {first}") + (f"\n{prose(rest, '  ')}" if rest else "")


def description(name, full_name, value):
    """The blocks of Markdown under the heading of a function, a class or a method."""
    doc = parsed(value)
    defaults = {spelt: default_text(value, parameter) for spelt, parameter in parameters(value).items()}
    unlinked = {name, *defaults}
    is_called = bool(doc["Parameters"]) or not inspect.isclass(value)
    blocks = [fenced(signature(full_name, value) if is_called else full_name)]
    blocks.append(prose(linked(part, unlinked) for part in opening(doc)))
    for section in SECTIONS:
        if doc[section]:
            items = [item(entry, defaults if section == "Parameters" else {}, unlinked) for entry in doc[section]]
            blocks += [f"**{section}**", "\n".join(items)]
    if doc["Examples"]:
        blocks += ["**Example**", fenced(re.sub(r" *# doctest:.*", "", "\n".join(doc["Examples"])), "pycon")]
    return blocks


def opening(doc):
    return paragraphs([*doc["Summary"], "", *doc["Extended Summary"]])


def topic_page(title, names):
    blocks = [f"# {title}", "This page is part of the [Python reference](../python.md)."]
    for name in names.split():
        module, value = PUBLIC[name]
        blocks.append(f"## {name}")
        if name in ALIASES:
            blocks += [
                fenced(f"{module}.{name}"),
                prose(linked(part, {name}) for part in opening(alias_docstring(name))),
            ]
            continue
        blocks += description(name, f"{module}.{name}", value)
        for method_name, method in methods(value).items():
            dotted = f"{name}.{method_name}"
            blocks += [f"### {dotted}", *description(dotted, dotted, method)]
    return blocks


def python_index():
    blocks = [PYTHON_OPENING]
    for page, (title, names) in TOPICS.items():
        rows = []
        for name in names.split():
            module, value = PUBLIC[name]
            summary = opening(alias_docstring(name) if name in ALIASES else parsed(value))[0]
            rows.append([f"[`{name}`]({link(name, 'python/')})", f"`{module}`", escaped(summary)])
        blocks += [f"## [{title}](python/{page}.md)", table(["Name", "Module", "Summary"], rows)]
    return blocks


# The page of the commands


def shown_actions(actions):
    return [action for action in actions if action.help != argparse.SUPPRESS and action.dest != "help"]


def spelling(action):
    """An argument or a flag as it is typed, with a placeholder for its values."""
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    word = action.metavar or choices or (action.dest.upper() if action.option_strings else action.dest)
    values = {None: word, 0: "", "?": f"[{word}]", "*": f"[{word} ...]", "+": f"{word} [{word} ...]"}[action.nargs]
    return f"{', '.join(action.option_strings)} {values}".strip()


def flag_item(parser, action):
    text = ((action.help or "") % vars(action)).strip()
    sentences = [text if text.endswith(".") else f"{text}."]
    if action.choices and action.metavar:
        sentences.append(f"Choices: {', '.join(f'`{choice}`' for choice in action.choices)}.")
    if action.nargs != 0 and action.default not in (None, [], ()):
        default = action.default.as_posix() if isinstance(action.default, PurePath) else str(action.default)
        if "default" not in text.lower() or default not in text:
            sentences.append(f"Default: `{default}`.")
    if action.option_strings and action.required:
        sentences.append("Required.")
    for group in parser._mutually_exclusive_groups:
        if action in group._group_actions:
            others = [f"`{other.option_strings[-1]}`" for other in group._group_actions if other is not action]
            sentences.append(f"It cannot be combined with {' or '.join(others)}.")
    return filled(f"- **`{spelling(action)}`**: {as_code(' '.join(sentences))}")


def as_code(text):
    """Help is plain text, so a flag or a KEY=VALUE in it is marked as code here."""
    word = r"`[^`]*`|(?<![\w-])--[a-z][\w-]*|'[^' ]*[=*][^' ]*'|[\w./]+=[^\s`()]*[^\s`().,;:]"
    return escaped(re.sub(word, lambda match: f"`{match[0].strip('`')}`", " ".join(text.split())))


def help_text(text):
    """Prose is wrapped again. An indented layout is kept as it is, under its heading if it has one."""
    blocks = []
    for paragraph in re.split(r"\n\n+", text.strip("\n")):
        lines = paragraph.splitlines()
        n_prose = next((number for number, line in enumerate(lines) if line.startswith(" ")), len(lines))
        heading = " ".join(lines[:n_prose])
        if re.fullmatch(r"[\w ]{1,40}:", heading):
            blocks.append(f"**{heading[0].upper()}{heading[1:-1]}**")
        elif heading:
            blocks.append(filled(as_code(heading)))
        if lines[n_prose:]:
            blocks.append(fenced(textwrap.dedent("\n".join(lines[n_prose:]))))
    return blocks


def command(verb):
    parser = cli.parser_for(verb)
    actions = shown_actions(parser._actions)
    usage = [f"simstudy {verb}", *(spelling(action) for action in actions if not action.option_strings)]
    usage += [spelling(action) for action in actions if action.option_strings and action.required]
    if any(action.option_strings and not action.required for action in actions):
        usage.append("[options]")
    blocks = [f"## simstudy {verb}", fenced(" ".join(usage)), *help_text(parser.description)]
    for group in parser._action_groups:
        if listed := shown_actions(group._group_actions):
            title = group.title.removeprefix("positional ")
            blocks += [f"**{title[0].upper()}{title[1:]}**", *help_text(group.description or "")]
            blocks.append("\n".join(flag_item(parser, action) for action in listed))
    return blocks + help_text(parser.epilog)


def commands_page():
    rows = [[f"[`{verb}`](#simstudy-{verb})", escaped(purpose)] for verb, purpose in cli.VERBS.items()]
    blocks = [COMMANDS_OPENING, table(["Command", "Purpose"], rows)]
    return blocks + [block for verb in cli.VERBS for block in command(verb)]


def pages():
    """The text of each page, by its path."""
    made = {"commands.md": commands_page(), "python.md": python_index()}
    made |= {f"python/{page}.md": topic_page(*topic) for page, topic in TOPICS.items()}
    return {FOLDER / name: "\n\n".join(blocks) + "\n" for name, blocks in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
