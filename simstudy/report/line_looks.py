"""The look of each line of a study, from its method, its variant and the author's labels and styles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from simstudy.errors import unknown
from simstudy.report.design import Design
from simstudy.report.labels import Labels
from simstudy.report.looks import LOOKS, Look, apart_in_grey, method_looks, restyled, variant_looks
from simstudy.report.summary import line_names, variant_names


def line_looks(
    variants: pd.DataFrame, options: Sequence[str], whole: pd.DataFrame, labels: Labels, design: Design
) -> dict[str, dict[str, Look]]:
    """For each method, the looks of its lines by the names that they have without labels.

    `variants` has a row of the `whole` summary for each line, and `options` tell the lines of one method apart.
    """
    styles = design.styles or {}
    known = line_names(whole) if styles else []
    if unused := [name for name in styles if name not in known]:
        raise unknown("method to style", unused[0], known)
    bases = method_looks(variants["method"].unique(), design.users_methods, design.grey)
    names = variant_names(variants, options, {}, variants)
    defaults = {method: look.label for method, look in bases.items()}
    texts = dict(zip(names, variant_names(variants, options, labels.given, variants, defaults), strict=True))
    looks: dict[str, dict[str, Look]] = {}
    earlier: list[Look] = []
    for method, base in bases.items():
        if method in styles:
            base = restyled(base, styles[method], method, design.grey)
        lines = list(names[variants["method"] == method].unique())
        has_colour = "color" in styles.get(method, {})
        looks[method] = {}
        for name, look in variant_looks(base, lines).items():
            if design.grey:
                is_built_in = method in LOOKS and method not in design.users_methods
                apart = apart_in_grey(base, earlier, is_built_in and name == lines[0])
                look = replace(apart, colour=look.colour) if has_colour else apart
            for owner, style in _styles_of(name, method, styles).items():
                look = restyled(look, style, owner, design.grey)
            earlier.append(look)
            looks[method][name] = replace(look, label=texts[name])
    return looks


def _styles_of(name: str, method: str, styles: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    """A variant has its method's style and then its own. The method's colour gives only the hue of its variants."""
    shared = {key: value for key, value in styles.get(method, {}).items() if key != "color"}
    return {method: shared} | ({name: styles[name]} if name in styles else {})
