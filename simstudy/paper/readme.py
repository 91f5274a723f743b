"""Write paper/README.md. Its prose is in README.md.jinja, and its numbers and verdicts come from the summaries."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from jinja2 import Environment, StrictUndefined

from simstudy.errors import counted
from simstudy.io.files import make_folder, write_csv, write_text
from simstudy.paper.catalogue import BLOOD
from simstudy.paper.evidence import Evidence, read_evidence
from simstudy.paper.tables import knockoff_checks

TEMPLATE = Path(__file__).with_name("README.md.jinja")
TITLE = "# The paper's simulations, reproduced"  # a README that starts otherwise is the user's own
SPARE_NAME = "README_simstudy.md"


def write_readme(out: Path) -> tuple[list[Path], list[str], list[str]]:
    """Write the README and tables/claims.csv from the summaries in `out`. Returns their paths, the faults and the warnings."""
    evidence = read_evidence(out / "summaries")
    text = readme_text(evidence)
    readme, table = out / "README.md", out / "tables" / "claims.csv"
    warnings = [warning for each in evidence.values() if (warning := _warning(each))]
    if readme.exists() and not (readme.is_file() and readme.read_bytes().startswith(TITLE.encode())):
        warnings.append(f"{readme} is not simstudy's, so it is left alone. The verdicts are in {SPARE_NAME}.")
        readme = out / SPARE_NAME
    make_folder(table.parent)
    write_csv(table, claims_table(evidence))
    write_text(readme, text)
    faults = [surprise.text for each in evidence.values() for surprise in each.surprises.values() if surprise.fault]
    return [table, readme], faults, warnings


def readme_text(evidence: Mapping[str, Evidence]) -> str:
    """A number that a summary lacks is added to its study's `surprises`."""
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["sentence"] = _as_sentence
    template = environment.from_string(TEMPLATE.read_text(encoding="utf-8"))
    body = template.render(**evidence, knockoffs=knockoff_checks(evidence[BLOOD.name].summaries[BLOOD]))
    changed = [f"`{name}`" for name, each in evidence.items() if each.surprises or not each.has_stated_replicates]
    notice = ""
    if changed:
        notice = (
            f"> **The sentences of this page were written for other results of {', '.join(changed)}.** Its numbers and "
            "verdicts are those of the present summaries, so trust them where the two disagree.\n\n"
        )
    return f"{TITLE}\n\n{notice}{body}"


def claims_table(evidence: Mapping[str, Evidence]) -> pd.DataFrame:
    rows = [
        (study, claim, judgement.verdict, " or ".join(judgement.expected), judgement.cells, judgement.evidence)
        for study, each in evidence.items()
        for claim, judgement in each.judgements.items()
    ]
    return pd.DataFrame(rows, columns=["study", "claim", "verdict", "expected", "cells", "evidence"])


def _warning(evidence: Evidence) -> str:
    """One for all its surprises that are not faults; or nothing."""
    texts = [surprise.text for surprise in evidence.surprises.values() if not surprise.fault]
    if not texts:
        return ""
    if evidence.has_stated_replicates:
        cause = "may be from an earlier simstudy; `simstudy paper --recompute` renews it"
    else:
        cause = f"has another number of replicates ({evidence.replicates}) than its claims were stated for"
    return (
        f"the summary of {evidence.name} {cause}. The README marks "
        f"{counted(len(texts), 'verdict or number', 'verdicts or numbers')} as missing or not as expected. "
        f"For example: {texts[0]}"
    )


def _as_sentence(text: str) -> str:
    """With a capital first letter, which may follow Markdown's stars."""
    start = len(text) - len(text.lstrip("*"))
    return text[:start] + text[start].upper() + text[start + 1 :]
