"""Any text as LaTeX."""

import pytest

from simstudy import InputError
from simstudy.report.latex_text import latex_number, latex_text
from tests.report.typesetting import compiled, needs_latex


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("β̂", r"\ensuremath{\hat{\beta}}"),
        ("ℓ₁", r"\ensuremath{\ell}\textsubscript{1}"),
        ("x⁻¹", r"x\textsuperscript{\ensuremath{-}}\textsuperscript{1}"),
        ("j ∈ S", r"j \ensuremath{\in} S"),
        ("Šidák", r"\v{S}idák"),
        ("ℝ", r"\textbf{R}"),
        ("$n$ & 5%", r"\$n\$ \& 5\%"),
    ],
)
def test_a_character_is_printed_from_its_parts(text, expected):
    assert latex_text(text) == expected


def test_only_on_request_is_a_formula_left_to_latex():
    assert latex_text(r"\$5 & $\hat\beta_{1} < 5%$", math=True) == r"\$5 \& $\hat\beta_{1} < 5\%$"
    for text, message in [("$5", "no closing"), ("$x^{2$", "braces"), ("$}x{$", "braces")]:
        with pytest.raises(InputError, match=message):
            latex_text(text, math=True)


def test_a_number_has_a_true_minus_and_a_power_of_ten():
    assert latex_number("-3.5e-05 (0.1)") == r"\ensuremath{-}3.5\ensuremath{{\times}10^{-5}} (0.1)"


@needs_latex
def test_no_character_stops_pdflatex(tmp_path):
    ranges = [
        (0, 0x3100),
        (0xD7F0, 0xD810),
        (0xFB00, 0xFB10),
        (0xFE00, 0x10000),
        (0x1D400, 0x1D800),
        (0x1F600, 0x1F610),
    ]
    points = [chr(code) for start, stop in ranges for code in range(start, stop)]
    accented = [base + chr(code) for base in "xβ∈%中 " for code in [*range(0x300, 0x340), 0x20D7]]
    lines = [rf"\hbox{{{latex_text(text)}}}" for text in [*points, *accented, "x̄̂", "ệ"]]
    formula = latex_text("$β̂_ℓ ∈ ℝ^é x⁻¹ 中$", math=True)
    caption = rf"\begin{{table}}\caption{{{latex_text('β̂ ℓ₁ x⁻¹ ą 中')} {formula}}}\end{{table}}\listoftables"
    compiled("\n".join([*lines, caption]), tmp_path)


@needs_latex
def test_an_unknown_character_prints_its_code_unless_the_document_declares_it(tmp_path):
    body = rf"\setbox0\hbox{{{latex_text('中')}}}\setbox1\hbox{{%s}}\ifdim\wd0=\wd1 \typeout{{ALIKE}}\fi Text"
    declaration = r"\DeclareUnicodeCharacter{4E2D}{middle}"
    assert "ALIKE" in compiled(body % "{[U+4E2D]}", tmp_path)
    assert "ALIKE" in compiled(body % "middle", tmp_path, declaration)
