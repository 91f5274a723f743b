"""`simstudy report DIR FILE.yaml`: the figures, tables and numbers of a manuscript, and the verdicts on its claims."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy._utils.terminal import say
from simstudy.errors import InputError, counted, unknown
from simstudy.io.files import make_folder, write_csv, write_json, write_text
from simstudy.io.manifest import Written, replacing
from simstudy.notes import Note, caught_warnings, warning
from simstudy.performance.claims import UNDECIDED, Estimates, Judgement, Number
from simstudy.report.kinds import KINDS
from simstudy.report.labels import label_names
from simstudy.report.quoted import numbers_json, numbers_latex
from simstudy.report.specification import Specification
from simstudy.report.style import save
from simstudy.report.summary import line_names
from simstudy.report.tidy_tables import option_keys
from simstudy.study.api import Study, load_study
from simstudy.study.results.publishing import derived_files
from simstudy.testing.assertions import vouched_setups

_CLAIM_KEYS = ("metric", "above", "below", "by", "expect")


class _Source:
    """One study, as each section of the file uses it, with those of the file's `labels` and `styles` that it has a use for."""

    def __init__(self, study: Study, specification: Specification) -> None:
        self.study = study
        self.names = {"labels": label_names(study.summary), "styles": line_names(study.summary)}
        self._labels = {name: text for name, text in specification.labels.items() if name in self.names["labels"]}
        self._styles = {name: style for name, style in specification.styles.items() if name in self.names["styles"]}
        tables = study._tables
        self._estimates = Estimates(tables.summary, tables.differences_in, tables.declared)

    def figure(self, /, **choices: Any) -> Any:
        choices["labels"] = self._labels | choices["labels"]
        kind, styles = KINDS.get(str(choices.get("kind")), KINDS["lines"]), choices.get("styles") or {}
        if self._styles and "styles" in kind.choices and isinstance(styles, dict):
            choices["styles"] = self._styles | styles
        return self.study.plot(**choices)

    def table(self, /, **choices: Any) -> str:
        choices |= {"labels": self._labels | choices["labels"], "latex": True}
        return str(self.study.table(**choices))

    def number(self, /, **choices: Any) -> Number:
        return self._estimates.number(**choices)

    def claim(self, /, **choices: Any) -> Judgement:
        """Like a test, it is decided only on fits that are finished, sound and of the project as it is now."""
        judgement = self._estimates.judge(**choices)
        where = {key: value for key, value in choices.items() if key not in _CLAIM_KEYS}
        other = choices.get("above", choices.get("below"))
        changes = {"method": other} if isinstance(other, str) else other
        selections = [where]
        if isinstance(changes, dict):
            options = option_keys(self.study.summary) if "method" in changes else []  # a rival has its own
            selections.append({key: value for key, value in where.items() if key not in options} | changes)
        try:
            for chosen in selections:
                vouched_setups(self.study, chosen, choices["metric"])
        except AssertionError as problem:
            return replace(
                judgement, verdict=UNDECIDED, evidence=f"{judgement.evidence} {str(problem).splitlines()[0]}"
            )
        return judgement


def build(folder: Path, path: Path) -> int:
    """Nothing is written unless all of it can be made. The exit status is 1 if a claim is not as expected."""
    specification = Specification(path)
    folders: dict[str | None, Path] = {None: folder}
    folders.update(specification.studies.items())
    by_folder = {each.resolve(): _Source(load_study(each), specification) for each in dict.fromkeys(folders.values())}
    sources = {name: by_folder[each.resolve()] for name, each in folders.items()}
    for key, given in (("labels", specification.labels), ("styles", specification.styles)):
        known = dict.fromkeys(name for source in by_folder.values() for name in source.names[key])
        if unused := [name for name in given if name not in known]:
            raise unknown(f"name in the {key} of {path}", unused[0], known)
    with caught_warnings() as warned:
        claims = specification.make("claims", partial(_from_source, sources, _Source.claim))  # which may confirm fits
        numbers = specification.make("numbers", partial(_from_source, sources, _Source.number))
        tables = specification.make("tables", partial(_from_source, sources, _Source.table))
        figures = specification.make("figures", partial(_from_source, sources, _Source.figure))
    if numbers and "numbers" in tables:
        raise InputError(f"{path}: tables.numbers would be written over numbers.tex. Give the table another name.")

    notes = [note for source in by_folder.values() for note in source.study.notes]
    notes += [Note(text) for text in dict.fromkeys(warned) if not any(text in note for note in notes)]
    notes += [
        warning(f"the number {name} may be biased: {each.shortfall}.")
        for name, each in numbers.items()
        if each.shortfall
    ]
    files: dict[str, Callable[[Path], None]] = {
        f"{name}.tex": partial(write_text, text=text) for name, text in tables.items()
    }
    if numbers:
        files["numbers.tex"] = lambda file: write_text(file, numbers_latex(numbers))
        files["numbers.json"] = lambda file: write_json(file, numbers_json(numbers))
    if claims:
        files["claims.csv"] = lambda file: write_csv(file, _claims_table(claims))

    out = specification.out or folder / "paper"
    make_folder(out)
    with ExitStack() as stack:
        command = f"simstudy report {'DIR' if len(by_folder) == 1 else folder.as_posix()} {path.name}"
        lists = [stack.enter_context(derived_files(each.study._stored, command, notes)) for each in by_folder.values()]
        if not any(out.resolve().is_relative_to(study_folder) for study_folder in by_folder):
            lists.append(stack.enter_context(_files_outside(out, path, notes)))
        for name, figure in figures.items():
            image = save(figure, out, name)
            for written in lists:
                written.add_figures([image])
            print(out / f"{name}.pdf")
        for name, write in files.items():
            write(out / name)
            for written in lists:
                written.add([out / name])
            print(out / name)
    for note in notes:
        say(note)
    return _show_claims(claims)


@contextmanager
def _files_outside(out: Path, path: Path, notes: list[Note]) -> Iterator[Written]:
    """A study's list removes nothing outside its folder, and forgets an earlier `out`. So this folder keeps a list too.

    The next build then removes what it does not write again, and what stays is not taken for an input of the project.
    """
    with replacing(out, f"simstudy report {path.name}") as written:
        yield written
    notes += written.notes


def _from_source(sources: Mapping[Any, _Source], make: Callable[..., Any], /, **choices: Any) -> Any:
    """Unless the file names other studies, `study` may be a setting."""
    name = choices.pop("study", None) if len(sources) > 1 else None
    if name is not None and str(name) not in sources:
        raise unknown("study", name, filter(None, sources))
    return make(sources[None if name is None else str(name)], **choices)


def _claims_table(claims: Mapping[str, Judgement]) -> pd.DataFrame:
    rows = [
        (name, each.verdict, " or ".join(each.expected), each.cells, each.evidence) for name, each in claims.items()
    ]
    return pd.DataFrame(rows, columns=["claim", "verdict", "expected", "cells", "evidence"])


def _show_claims(claims: Mapping[str, Judgement]) -> int:
    unexpected = {name: judgement for name, judgement in claims.items() if not judgement.is_as_expected}
    for name, judgement in unexpected.items():
        say(
            f"The claim '{name}' is {judgement.verdict}, but it was expected to be {' or '.join(judgement.expected)}. "
            f"{judgement.evidence}"
        )
    if claims:
        print(f"{len(claims) - len(unexpected)} of {counted(len(claims), 'claim')} as expected.")
    return 1 if unexpected else 0
