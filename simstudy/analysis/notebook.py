"""An analysis as a notebook shows it. Every value is escaped, so users' text stays text."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from simstudy.notes import as_notes

SHOWN_ROWS = 20
WARNING_STYLE = "border-left: 4px solid #D55E00; padding-left: .7em"


def analysis_html(title: str, lines: Sequence[str], discoveries: pd.DataFrame, notes: Sequence[str]) -> str:
    """The verdict's `lines`, any warnings, the first discoveries, and the other notes folded away."""
    warnings = [note for note in as_notes(notes) if note.is_warning]
    parts = [f"<p><strong>{escape(title)}</strong></p>", *(f"<p>{escape(line)}</p>" for line in lines)]
    parts += [f'<p style="{WARNING_STYLE}">{escape(warning)}</p>' for warning in warnings]
    if len(discoveries):
        shown = discoveries.head(SHOWN_ROWS)
        parts.append(shown.to_html(index=False, escape=True, border=0, na_rep="", float_format="{:.3g}".format))
    if len(discoveries) > SHOWN_ROWS:
        parts.append(f"<p>The first {SHOWN_ROWS} of {len(discoveries)}. <code>.discoveries</code> holds them all.</p>")
    items = "".join(f"<li>{escape(note)}</li>" for note in notes if note not in warnings)
    parts.append(f"<details><summary>Notes</summary><ul>{items}</ul></details>")
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"  # a name with $ is no formula
