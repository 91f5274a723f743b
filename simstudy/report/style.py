"""One look for each method, and one for every figure."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

import matplotlib
from matplotlib.figure import Figure

from simstudy.io.files import atomic

PAGE_WIDTH = 7.0  # inches: two columns of a journal
INK, GREY = "#222222", "#8C8C8C"
# Okabe and Ito's colours, which stay distinct under colour blindness. Marker and dash carry the method in greyscale.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"


@dataclass(frozen=True)
class Look:
    label: str
    colour: str
    marker: str
    line: Literal["-", "--", "-.", ":"] = "-"


LOOKS = {
    "alkf": Look("aLKF", BLUE, "o"),
    "joint_alkf": Look("Joint-aLKF (ours)", VERMILION, "D"),
    "robust_alkf": Look("Robust-aLKF", BLUE, "H", "--"),
    "robust_joint_alkf": Look("Robust Joint-aLKF (ours)", VERMILION, "d", "--"),
    "robust_split_lkf": Look("Robust Split-LKF", GREEN, "<", "--"),
    "uw_alkf": Look("uw-aLKF", SKY, "p", "--"),
    "global_kf": Look("Global-KF", INK, "s", "--"),
    "split_lkf": Look("Split-LKF", GREEN, "^", "-."),
    "fixed_lkf": Look("Fixed-LKF", ORANGE, "v", "-."),
    "separate_kf": Look("Separate-KF", GREY, "P", ":"),
    "naive_lkf": Look("Naive-LKF (invalid)", PURPLE, "X", ":"),
}
SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#661100", "#117733")  # Paul Tol's

AXIS_LABELS = {
    "n": "Sample size",
    "amplitude": "Signal amplitude",
    "sparsity": "Share of variables with an effect",
    "prop_global": "Share of effects that are global",
    "alpha": "Target FDR",
}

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
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def look(method: str) -> Look:
    """A user's own method gets a look that follows from its name, and so is the same in every figure."""
    number = zlib.crc32(method.encode())
    return LOOKS.get(method) or Look(method, SPARE_COLOURS[number % 6], "*h<>d"[number // 6 % 5], "--")


def in_order(methods: Any) -> list[str]:
    """The distinct methods, the built-in ones first."""
    present = set(methods)
    return [method for method in LOOKS if method in present] + sorted(present - set(LOOKS))


@contextmanager
def journal_style() -> Iterator[None]:
    with matplotlib.rc_context(cast(Any, _SETTINGS)):
        yield


class StyledFigure(Figure):
    """A figure that keeps the journal style when a user saves it later, and that a notebook shows without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with journal_style():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()


def save(figure: Figure, folder: Path, name: str, dpi: int = 300) -> Path:
    """Write NAME.pdf and NAME.png, and return the path of the PNG."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / f"{name}.png") as temporary:
        figure.savefig(temporary, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    figure.set_layout_engine("none")  # already laid out
    with atomic(folder / f"{name}.pdf") as temporary:
        figure.savefig(temporary, format="pdf", dpi=dpi, metadata={"CreationDate": None})
    return folder / f"{name}.png"
