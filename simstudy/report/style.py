"""The colours and settings that every figure shares, and saving a figure."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from simstudy.io.files import atomic
from simstudy.report.fonts import mend_text

PAGE_WIDTH = 7.0  # inches: two columns of a journal
INK = "#222222"
GREY = "#8C8C8C"
# Okabe and Ito's colours, which stay distinct under colour blindness. Marker and dash carry the method in greyscale.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # users' names stay text, dollar signs and all
    "text.usetex": False,
    "text.hinting": "no_hinting",  # or text would be wider at some resolutions than the layout has measured
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
}


@contextmanager
def journal_style() -> Iterator[None]:
    with matplotlib.rc_context(cast(Any, _SETTINGS)):
        yield


class StyledFigure(Figure):
    """A figure that keeps the journal style when a user saves it later, and that a notebook shows without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages

        users_font_type = matplotlib.rcParams["pdf.fonttype"]
        with journal_style():
            if isinstance(fname, PdfPages):  # it embeds the fonts later, and the text must be written for their type
                matplotlib.rcParams["pdf.fonttype"] = users_font_type
            mend_text(self)
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def save(figure: Figure, folder: Path, name: str, dpi: int = 300, subject: str = "", pdf_caption: bool = True) -> Path:
    """Write NAME.pdf and NAME.png, and return the path of the PNG. A journal sets its own caption under the PDF.

    A `subject` goes into the metadata of both.
    """
    metadata = {"Subject": subject} if subject else {}
    folder.mkdir(parents=True, exist_ok=True)
    with journal_style():
        mend_text(figure)
        engine = figure.get_layout_engine()
        if isinstance(engine, ConstrainedLayoutEngine):
            figure.set_dpi(dpi)
            figure.draw_without_rendering()
        elif engine is not None:
            engine.execute(figure)
        with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
            figure.set_layout_engine(None)  # with any engine, each file would be drawn twice
            with atomic(folder / f"{name}.png") as temporary:
                Figure.savefig(
                    figure, temporary, format="png", dpi=dpi, metadata=metadata, pil_kwargs={"compress_level": 3}
                )
            page = None if pdf_caption else _cut_caption(figure)
            with atomic(folder / f"{name}.pdf") as temporary:
                undated = {"CreationDate": None, **metadata}
                Figure.savefig(figure, temporary, format="pdf", dpi=dpi, bbox_inches=page, metadata=undated)
    return folder / f"{name}.png"


def _cut_caption(figure: Figure) -> Bbox:
    """Remove the text at the foot of the figure, and return the page above it, in inches."""
    caption = figure.texts[0]
    top = caption.get_window_extent().y1 / figure.dpi if caption.get_text() else 0.0
    caption.remove()
    return Bbox.from_extents(0, top, *figure.get_size_inches())
