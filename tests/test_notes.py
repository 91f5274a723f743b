import ast
import copy
import pickle
import re
from pathlib import Path

import pytest

import simstudy
from simstudy._utils.spelling import option, spelling
from simstudy._utils.threads import each, use_threads
from simstudy.cli.flags import as_flag
from simstudy.notes import Note, warning


@pytest.mark.parametrize("again", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_note_is_its_shown_text_and_keeps_its_level(again):
    note = again(warning("rows repeat."))
    assert (note, note.text, note.level) == ("Warning: rows repeat.", "rows repeat.", "warning")


def test_the_level_does_not_follow_from_the_words():
    assert not Note("Warning: this is the name of a column.").is_warning


@pytest.mark.parametrize(
    ("name", "value", "keyword", "flag"),
    [
        ("min_rows", None, "`min_rows`", "--min-rows"),
        ("missing", "drop", "`missing='drop'`", "--missing drop"),
        ("cluster", "my site", "`cluster='my site'`", "--cluster 'my site'"),
        ("reference", {"arm": "A"}, "`reference={'arm': 'A'}`", "--reference arm=A"),
        ("groups", [["a", "b"], ["c", "d"]], "`groups=[['a', 'b'], ['c', 'd']]`", "--group a b --group c d"),
    ],
)
def test_an_option_is_spelt_for_its_reader_on_any_thread(name, value, keyword, flag):
    assert option(name, value) == keyword
    with spelling(as_flag), use_threads(2):
        assert each(lambda _: option(name, value), range(2)) == [flag, flag]


def messages():
    """Each string outside the command line's own modules, but for docstrings."""
    package = Path(simstudy.__file__).parent
    for path in package.rglob("*.py"):
        if not path.is_relative_to(package / "cli"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in docstrings:
                    yield path.name, node.value


def test_no_message_of_the_library_spells_a_flag_or_a_level():
    of_commands = re.compile(r"`simstudy |plink |^--[a-z-]*$|analysis \"\$@\"")
    flags = [
        found for found in messages() if re.search(r"(^|[ (])--[a-z]", found[1]) and not of_commands.search(found[1])
    ]
    assert flags == []
    assert [name for name, text in messages() if text.startswith("Warning")] == ["notes.py"]


def test_one_note_names_a_keyword_in_python_and_a_flag_on_the_command_line(cli, tmp_path, rng, monkeypatch):
    monkeypatch.setattr("simstudy.Analysis.save", lambda *_: None)
    rows = "".join(f"{dose},{y}\n" for dose, y in zip(rng.integers(3, size=60), rng.normal(size=60), strict=True))
    (tmp_path / "table.csv").write_text(f"dose,y\n{rows}")
    found = simstudy.analyze(tmp_path / "table.csv", "y", "dose", sampler="design", method="scan", adjust="bh")
    assert "give `categorical='dose'`" in str(found)
    assert [note.text[:18] for note in found.notes if note.is_warning] == ["with `adjust='bh'`"]
    words = ["--outcome", "y", "--variables", "dose", "--sampler", "design", "--out", tmp_path / "out"]
    assert "give --categorical dose" in cli("analyze", tmp_path / "table.csv", *words)[1]
