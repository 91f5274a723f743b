"""Any text as LaTeX that prints it, needs no package, and cannot stop pdfLaTeX.

A character becomes a symbol of LaTeX's own if there is one. Otherwise Unicode says what it is made of, such as a letter
and an accent, or a digit that is raised. What is still unknown is left to the document, which prints it if it can, as
XeLaTeX does, and otherwise prints its code, as in [U+4E2D].
"""

import re
import unicodedata
from collections.abc import Collection, Iterator

from simstudy.errors import InputError
from simstudy.report.incomplete import MARK
from simstudy.report.labels import mark_math, split_math

_GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi "
    "ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_OPERATORS = (
    "≤leq ⩽leq ≥geq ⩾geq ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ∝propto ≪ll ≫gg ≺prec ≻succ ⪯preceq ⪰succeq ∈in ∉notin "
    "∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∪cup ∩cap ∖setminus ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥perp ⟂perp "
    "⊤top ∣mid ∥parallel ‖Vert ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast ⋆star ∘circ •bullet ⊕oplus ⊗otimes ⊙odot ∑sum ∏prod "
    "∫int ∂partial ∇nabla ∆Delta ∞infty √surd ℓell ℏhbar ℵaleph →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow "
    "↓downarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↦mapsto ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⋯cdots "
    "†dagger ‡ddagger"
)
# Each word above is a character and the name of its command.
_FORMULAS = {word[0]: "\\" + word[1:] for word in f"{_GREEK} {_OPERATORS}".split()}
_FORMULAS |= {"−": "-", "°": r"^\circ", "′": "'", "⫫": r"\perp\!\!\!\perp", "⁄": "/", "∕": "/"}
_ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐", "ABEZHIKMNOPTXo-", strict=True))  # Greek letters that look Latin, and a hyphen
)
# An accent's command in text, and in a formula.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "overline"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", None),
    "\u030c": ("v", "check"),
    "\u0323": ("d", None),
    "\u0327": ("c", None),
    "\u0331": ("b", "underline"),
    "\u0338": (None, "not"),
    "\u20d7": (None, "vec"),
}
_AS_TYPED = frozenset(
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿŁłŒœı¡¿–—‘’“”"
)  # in every font encoding
_ONLY_IN_T1 = frozenset("«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ˛‚„‹›")  # LaTeX knows these, but stops at them in its default encoding
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
_POWER_OF_TEN = re.compile(r"(?<=\d)e([+-]\d+)")


def latex_text(text: str, math: bool = False) -> str:
    r"""With `math`, what stands between two $ is a formula and goes to LaTeX as it is, and \$ is a dollar."""
    if math:
        label = mark_math(text)
        return latex_label(label, split_math(label)[1::2])
    return "".join(map(_printed, _characters(text)))


def latex_label(text: str, formulas: Collection[str]) -> str:
    """Text in which `mark_math` has marked some of the author's `formulas`. Nothing else in it can become one."""
    pieces = split_math(text)
    pieces[::2] = map(latex_text, pieces[::2])
    pieces[1::2] = [f"${_formula(each)}$" if each in formulas else latex_text(each) for each in pieces[1::2]]
    return "".join(pieces)


def latex_number(text: str) -> str:
    """Numbers as `rounded` writes them, with true minus signs and powers of ten. It serves in a formula too."""
    if text.endswith(MARK):  # which stands outside the column, so that the digits stay in line
        return latex_number(text.removesuffix(MARK)) + r"\rlap{\ensuremath{^\dagger}}"
    pieces = _POWER_OF_TEN.split(text)
    pieces[::2] = [latex_text(piece.replace("-", "−").replace("inf", "∞")) for piece in pieces[::2]]
    pieces[1::2] = [rf"\ensuremath{{{{\times}}10^{{{int(power)}}}}}" for power in pieces[1::2]]
    return "".join(pieces)


def _formula(formula: str) -> str:
    """The author's own LaTeX, but for characters that would end the table's cell or stop pdfLaTeX."""
    depth = 0
    for token in re.findall(r"\\.|[{}]", formula):
        depth += {"{": 1, "}": -1}.get(token, 0)
        if depth < 0:
            break
    if depth:
        raise InputError(f"the braces of the formula ${formula}$ do not match")
    formula = re.sub(r"(?<!\\)[%&#]", r"\\\g<0>", " ".join(formula.split()))
    return "".join(
        each if each.isascii() and each.isprintable() else _in_formula(each) for each in _characters(formula)
    )


def _in_formula(character: str) -> str:
    printed = _printed(character)
    return f"{{{printed}}}" if printed.startswith(r"\ensuremath") else rf"{{\mbox{{{printed}}}}}"


def _characters(text: str) -> Iterator[str]:
    """Each character with the accents that follow it."""
    character = ""
    for point in unicodedata.normalize("NFC", text):
        if character and not unicodedata.combining(point):
            yield character
            character = ""
        character += point
    if character:
        yield character


def _printed(character: str) -> str:
    return _known(character) or "".join(map(_left_to_the_document, character))


def _known(character: str) -> str | None:
    """None if plain LaTeX has no way to print it."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character in _FORMULAS:
        return rf"\ensuremath{{{_FORMULAS[character]}}}"
    if character in _ONLY_IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if character in _AS_TYPED or (character.isascii() and character.isprintable()):
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents:
        return _accented(base, accents)
    if base.isspace() or unicodedata.category(base) == "Cc":
        return " "
    if unicodedata.category(base) == "Cf" or "VARIATION SELECTOR" in unicodedata.name(base, ""):
        return "{}"  # it is invisible
    return _composed(base)


def _accented(base: str, accents: list[str]) -> str | None:
    is_letter = base.isascii() and base.isalpha()
    text_commands, formula_commands = zip(*(_ACCENTS.get(accent, (None, None)) for accent in accents), strict=True)
    if is_letter and len(accents) == 1 and text_commands[0]:
        return rf"\{text_commands[0]}{{{base}}}"
    printed = _known(base)
    if printed is None or not all(formula_commands):
        return None
    formula = _FORMULAS.get(base, rf"\mbox{{{printed}}}")
    for command in formula_commands:
        formula = rf"\{command}{{{formula}}}"
    return rf"\ensuremath{{{formula}}}"


def _composed(character: str) -> str | None:
    """One that Unicode calls a form of others: raised, lowered, in another font, or joined."""
    kind, *codes = unicodedata.decomposition(character).split() or [""]
    parts = [_known(part) for part in _characters("".join(chr(int(code, 16)) for code in codes))]
    if not parts or None in parts:
        return None
    printed = "".join(filter(None, parts))
    if kind in _SCRIPTS:
        return rf"\{_SCRIPTS[kind]}{{{printed}}}"
    return rf"\textbf{{{printed}}}" if re.search("BOLD|DOUBLE-STRUCK", unicodedata.name(character)) else printed


def _left_to_the_document(point: str) -> str:
    """pdfLaTeX has a command named u8: and the character for each one that it can print."""
    if known := _known(point):
        return known
    code = f"{{[U+{ord(point):04X}]}}"
    if unicodedata.category(point) == "Cs":  # half of a pair, which no file can hold
        return code
    is_declared = rf"\ifcsname u8:\detokenize{{{point}}}\endcsname"
    return rf"{{\ifdefined\Umathchar {point}\else{is_declared} {point}\else{code}\fi\fi}}"
