import copy
import pickle

import pytest

from simstudy.cli.flags import as_flag
from simstudy.notes import Note, warning
from simstudy.spelling import option, spelling
from simstudy.threads import each, use_threads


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
