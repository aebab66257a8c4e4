"""Text as Markdown, HTML and LaTeX. A user's text stays text in all."""

import html
import re
import unicodedata
from collections.abc import Sequence

_SIGNS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    '"': "''",
}
_SIGNS |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "…": r"\dots{}",
    "ß": r"\ss{}",
}
_SIGNS |= {sign: "\\" + sign for sign in "&%$#_{}"} | {"–": "--", "—": "---", "’": "'", "ø": r"\o{}"}
_MATH = {
    "ℓ": r"\ell",
    "×": r"\times",
    "≤": r"\le",
    "≥": r"\ge",
    "·": r"\cdot",
    "²": "^2",
    "³": "^3",
    "′": "'",
    "µ": r"\mu",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_MATH |= {chr(ord("α") + i): name if name == "o" else f"\\{name}" for i, name in enumerate(_GREEK.split())}
_MATH |= {sign: _MATH[sign.lower()].title() for sign in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_MATH |= {
    greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*\[\]|$~#]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def html_table(rows: Sequence[Sequence[str]], caption: str, header: Sequence[str] = ()) -> str:
    """A notebook sets no mathematics in it."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)

    lines = [*([line(header, "th")] if header else []), *(line(row, "td") for row in rows)]
    opening = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>'
    return "\n".join([opening, *(f"<tr>{own}</tr>" for own in lines), "</table>"])


def latex_signs(text: str) -> list[str]:
    """Each character as pdflatex takes it without packages.

    One that it has no glyph for becomes its number.
    """

    def sign(character: str) -> str:
        base, *marks = list(unicodedata.normalize("NFD", character))
        if character in _SIGNS or character.isascii():
            return _SIGNS.get(character, character if character.isprintable() else " ")
        if base in _MATH:
            return f"${_MATH[base]}$"
        if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        return rf"{{\scriptsize U+{ord(character):04X}}}"

    return list(map(sign, unicodedata.normalize("NFC", text)))


def latex_formula(text: str) -> str:
    """A printed equation, for math mode. Any sign that arithmetic has no use for stays text."""
    text = re.sub(
        r"[^a-zA-Z0-9 .,=+*/^()'_-]|_(?![txy]+\b)", lambda m: rf"\mbox{{{latex_signs(m[0])[0]}}}", text
    )
    text = re.sub(
        r"\^(\d+|\([^()]*\))", lambda m: f"^{{{m[1].strip('()')}}}", re.sub(r"_([txy]+)", r"_{\1}", text)
    )
    text = re.sub(r"(\d\.\d+)e([-+]\d+)", lambda m: rf"{m[1]}\times10^{{{int(m[2])}}}", text)
    text = re.sub(r"\b(sinh?|cosh?|tanh?|exp|log|phi|pi)(?![a-z])", r"\\\1", text)
    text = re.sub(r"\b(sqrt|sign)\(", r"\\mathrm{\1}(", text)
    return re.sub(r"(?<=[\w)}]) (?=[\w(\\])", r"\\,", text)
