"""The manual's commands run, its Python runs, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from simstudy import __version__
from simstudy.analysis.example import write_example
from tests.manual import PAGES, ROOT, assert_shows, blocks, follow, missing_programs, pictures, store_picture

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    write_example(folder)
    return folder


@pytest.fixture
def desk(example, tmp_path, monkeypatch):
    """A working directory with the files that the manual speaks of."""
    shutil.copytree(example, tmp_path / "outputs/example")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples/extension")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for path in tmp_path.rglob("*.py"):  # another page may have a module of the same name
        sys.modules.pop(path.stem, None)


@pytest.mark.slow
@each_page
def test_the_examples_run_and_print_what_the_page_shows(cli, capsys, desk, page, pytestconfig):
    if missing := missing_programs(page):
        pytest.skip(f"needs {' and '.join(missing)}")
    follow(page, cli, capsys)
    for stored, written in pictures(page).items():
        assert written.exists()
        if pytestconfig.getoption("--pictures"):
            store_picture(written, stored)


@pytest.mark.parametrize("shown", ["power 0.8", "done\npower 0.9", "power", "power ... 1"])
def test_output_that_an_example_does_not_print_is_noticed(shown):
    assert_shows("power ...9\n...\ndone", "power 0.9\nFDR 0.1\ndone")
    with pytest.raises(AssertionError, match="The page shows"):
        assert_shows(shown, "power 0.9\nFDR 0.1\ndone")


@each_page
def test_the_studies_named_in_the_text_are_valid(cli, desk, page):
    for command in re.findall(r"`simstudy (run [^`]*)`", page.read_text(encoding="utf-8")):
        if "..." not in command:
            status, _, err = cli(*shlex.split(command), "--cfg")
            assert status == 0, f"{command}\n{err}"


def test_the_example_overwrites_nothing_of_the_users(cli, desk):
    Path("trial.csv").write_text("mine")
    assert "would be overwritten" in cli("example", ".")[2]


@pytest.mark.slow
def test_the_notebook_cell_is_short_and_ends_in_a_figure(desk):
    code = blocks(ROOT / "docs/extending.md")[0].code
    exec(code, names := {"__name__": "__main__"})
    assert len(code.splitlines()) <= 30
    assert [panel.get_title() for panel in names["study"].plot().axes] == ["FDR", "Power", "Homogeneity", "size"]
    assert names["study"].summary.query("metric == 'power' and n == 600")["mean"].min() > 0.8


@each_page
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r'\]\((?!https:)([^)# ]*)#?([^) ]*)(?: "[^"]*")?\)', page.read_text(encoding="utf-8"))
    for target, heading in links:
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_manual_shows_every_verb_and_the_citation_has_this_version():
    from simstudy.cli import VERBS

    shown = "".join(block.code for page in PAGES for block in blocks(page) if block.language == "sh")
    assert set(re.findall(r"^simstudy (\w+)", shown, re.MULTILINE)) == set(VERBS)
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def build_site(source, site):
    words = ["-m", "sphinx", "-q", "-W", "-c", ROOT / "docs", source, site]
    return subprocess.run([sys.executable, *words], capture_output=True, text=True)


@pytest.mark.slow
def test_the_site_builds_with_a_search_index_and_needs_no_network(tmp_path):
    pytest.importorskip("myst_parser")
    built = build_site(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    assert "homogen" in (tmp_path / "searchindex.js").read_text(encoding="utf-8")
    assert (tmp_path / "index.html").exists()
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("link", ["[a](docs/gone.md)", "[a](docs/page.md#gone)", "![a](gone.png)"])
def test_a_broken_link_stops_the_site(tmp_path, link):
    pytest.importorskip("myst_parser")
    (tmp_path / "source/docs").mkdir(parents=True)
    (tmp_path / "source/docs/page.md").write_text("# Page")
    (tmp_path / "source/README.md").write_text(f"# Home\n\n{link}\n\n## Manual\n\n**Pages**\n\n- [Page](docs/page.md)")
    built = build_site(tmp_path / "source", tmp_path / "site")
    assert built.returncode != 0
    assert ["gone" in line for line in built.stderr.splitlines() if "WARNING" in line] == [True]
