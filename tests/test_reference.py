"""The reference is that of the code as it stands, and describes every parameter and every flag."""

import ast
import doctest
import inspect
import runpy
import shlex
from types import SimpleNamespace

import pytest

from simstudy.cli import VERBS, parser_for
from tests.manual import ROOT

reference = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/make_reference.py")))

NAMES = {name: value for name, (_, value) in reference.PUBLIC.items() if name not in reference.ALIASES}
METHODS = {
    f"{name}.{member}": method for name, value in NAMES.items() for member, method in reference.methods(value).items()
}
DOCUMENTED = NAMES | METHODS


def test_the_pages_are_up_to_date():
    pages = reference.pages()
    for path, text in pages.items():
        assert path.read_text("utf-8").splitlines() == text.splitlines(), (
            f"`make reference` brings {path.name} up to date"
        )
    assert set((reference.FOLDER / "python").iterdir()) <= set(pages)


def test_each_public_name_is_on_one_page():
    listed = [name for _, names in reference.TOPICS.values() for name in names.split()]
    assert sorted(listed) == sorted(reference.PUBLIC)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_parameter_attribute_and_returned_value_is_described(name):
    value = DOCUMENTED[name]
    doc = reference.parsed(value)
    assert reference.opening(doc)
    assert [entry.name for section in reference.SECTIONS for entry in doc[section] if not entry.desc] == []

    parameters = set(reference.parameters(value))
    if name == "Analysis":  # it is only ever returned, so its fields are described as attributes
        assert parameters <= {entry.name for entry in doc["Attributes"]}
    else:
        assert {word for entry in doc["Parameters"] for word in entry.name.split(", ")} == parameters
    if not inspect.isclass(value):
        assert doc["Returns"] or inspect.signature(value).return_annotation in (None, "None")


def test_a_default_that_a_docstring_states_is_that_of_the_signature():
    stated = {}
    actual = {}
    for name, value in DOCUMENTED.items():
        for entry in reference.parsed(value)["Parameters"]:
            match = reference.STATED_DEFAULT.search(entry.type)
            if match and match[1]:
                default = reference.parameters(value)[entry.name].default
                actual[name, entry.name] = f"`{default.__name__}`" if callable(default) else default
                stated[name, entry.name] = match[1] if callable(default) else ast.literal_eval(match[1])
    assert stated["run_study", "replicates"] == 100
    assert stated == actual


@pytest.mark.parametrize("verb", VERBS)
def test_every_argument_and_flag_has_a_help_text(verb):
    assert [action.dest for action in parser_for(verb)._actions if not action.help] == []


@pytest.mark.parametrize("verb", VERBS)
def test_the_examples_in_a_help_text_are_accepted_by_its_parser(verb):
    lines = parser_for(verb).epilog.replace("\\\n", " ").splitlines()
    examples = [shlex.split(line, comments=True) for line in lines if line.startswith(f"  simstudy {verb}")]
    assert examples
    for words in examples:
        parser_for(verb).parse_intermixed_args(words[2:])


@pytest.mark.parametrize("name", [name for name, value in DOCUMENTED.items() if ">>>" in inspect.getdoc(value)])
def test_the_example_in_a_docstring_runs_by_itself(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(DOCUMENTED[name]), {"__name__": "__main__"}, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0
