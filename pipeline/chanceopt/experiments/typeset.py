"""Tables as LaTeX and as Markdown."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from chanceopt.experiments.layout import TableBlock
from chanceopt.experiments.layout import lay_out as lay_out  # for released scripts
from chanceopt.experiments.records import read_record
from chanceopt.experiments.report.cells import number

_NARROW_FROM = 6  # columns, from which a table fits the page only with less space and short words
_SHORT = {"optimal": "opt.", "inaccurate": "inacc.", "time limit": "limit"}
_LATEX_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # Without braces these could be an argument of the \\ before them, or part of a ligature.
    **{sign: f"{{{sign}}}" for sign in "[]*-!?"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "’": "'",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "−": "$-$",
}
# Unicode's combining marks, and LaTeX's accent for each.
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def table_title(name: str, problem_files: Sequence[Path]) -> str:
    """The title of the stored problem with the table's name, or failing that the name."""
    titles = (
        read_record(path, "problem")["problem"]["title"]
        for path in problem_files
        if path.stem == name
    )
    return next(titles, "") or ("Example 5, run time" if name == "example5" else name)


def to_latex(title: str, blocks: Sequence[TableBlock]) -> str:
    """A table environment that needs only the booktabs package."""
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize",
        rf"\caption{{{latex_text(title)}}}",
        r"\lineskip=3ex\medskip",
    ]
    for block in blocks:
        width = len(block.rows[0][1])
        lines += [
            r"{\setlength{\tabcolsep}{3pt}" if width >= _NARROW_FROM else "{",
            rf"\begin{{tabular}}[t]{{l{'r' * width}}}",
            r"\toprule",
            rf"\multicolumn{{{width + 1}}}{{c}}{{{latex_text(block.heading)}}} \\",
            r"\midrule",
        ]
        for index, (label, cells) in enumerate(block.rows):
            if index in block.rules:
                lines.append(r"\midrule")
            fitted = [_SHORT.get(cell, cell) for cell in cells] if width >= _NARROW_FROM else cells
            name = label.latex or latex_text(label.plain)
            lines.append(" & ".join([name, *map(_latex_cell, fitted)]) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}}\hspace{1em}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _latex_cell(cell: str) -> str:
    if number(cell) is None or not re.fullmatch(r"[-+.0-9e]+", cell):
        return latex_text(cell)
    digits, _, exponent = cell.partition("e")
    return rf"${digits}\cdot10^{{{int(exponent)}}}$" if exponent else f"${cell}$"


def latex_text(text: str) -> str:
    """Any text as ASCII that pdfLaTeX sets literally.

    A character that its basic fonts lack shows as its code.
    """
    return "".join(map(_latex_character, unicodedata.normalize("NFKC", " ".join(text.split()))))


def _latex_character(character: str) -> str:
    if character in _LATEX_SIGNS:
        return _LATEX_SIGNS[character]
    if character.isascii() and character.isprintable():
        return character
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return rf"$\{name.title() if character.isupper() else name}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(character):04X})"


def to_markdown(title: str, blocks: Sequence[TableBlock]) -> str:
    """A section with a table for each block."""
    lines = [f"### {markdown_text(title)}"]
    for block in blocks:
        rows = [[label.plain, *cells] for label, cells in block.rows]
        lines += ["", f"**{markdown_text(block.heading)}**", "", *markdown_table(rows)]
    return "\n".join([*lines, ""])


def markdown_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table whose head is the first row."""
    head, *body = (f"| {' | '.join(map(markdown_text, row))} |" for row in rows)
    return [head, "|---|" + "--:|" * (len(rows[0]) - 1), *body]


def markdown_text(text: str) -> str:
    """Any text as one literal line. An underscore inside a word needs no escape."""
    line = re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
