"""The table from the paper to the code names only what exists, and leaves out no figure that we reproduce."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from simstudy.paper.catalogue import EXHIBITS, NOT_IN_THE_PAPER, choose
from tests.manual import ROOT

PAGE = ROOT / "docs/reference/paper.md"
TEXT = PAGE.read_text(encoding="utf-8")


def linked(pattern):
    """Each link whose text is a name of this pattern, and the file that it leads to."""
    links = re.findall(rf"\[`({pattern})`\]\(([^)]+)\)", TEXT)
    return sorted({(name, (PAGE.parent / target).resolve()) for name, target in links})


def test_each_dotted_name_can_be_imported_and_links_to_its_file():
    links = linked(r"simstudy\.[\w.]+")
    assert links and {name for name, _ in links} == set(re.findall(r"`(simstudy\.[\w.]+)`", TEXT))
    for name, path in links:
        source = inspect.getsourcefile(inspect.unwrap(pkgutil.resolve_name(name)))
        assert Path(source).resolve() == path, name


def test_each_test_is_in_the_file_that_it_links_to():
    links = linked(r"test_\w+")
    assert links
    for name, path in links:
        assert f"\ndef {name}(" in path.read_text(encoding="utf-8"), name


@pytest.mark.parametrize("name", [exhibit.name for exhibit in EXHIBITS if exhibit.place != NOT_IN_THE_PAPER])
def test_each_figure_of_the_paper_has_the_command_that_draws_it(name):
    (prefix,) = re.findall(rf"`simstudy paper --only (\w+)` \(\[figure\]\(\S+/{name}\.pdf\)", TEXT)
    assert [exhibit.name for exhibit in choose([prefix])] == [name]
