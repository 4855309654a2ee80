"""A table as the paper lays it out, a row for each quantity and a column for each run, in LaTeX and Markdown."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chanceopt.experiments.records import read_record
from chanceopt.experiments.report.cells import Cells, number


class Label(NamedTuple):
    plain: str
    latex: str


@dataclass(frozen=True)
class Block:
    """The runs of one solver in one basis. The first row heads the columns, and `rules` are rows with a line above."""

    heading: str
    rows: list[tuple[Label, list[str]]]
    rules: tuple[int, ...]


MISSING = "–"
_MOST_COLUMNS = 9
_HEAD = {"problem": Label("problem", "problem"), "n": Label("n", "$n$"), "order": Label("d", "$d$")}
_COSTS = {
    "n_var": Label("n_var", r"$n_{\mathrm{var}}$"),
    "iterations": Label("iter", "iter"),
    "cpu_s": Label("cpu (s)", "cpu (s)"),
    "status": Label("status", "status"),
}
_VALUES = {"P_d": Label("P_d", "$P_d$"), "upper_bound": Label("upper bound", "upper bound")}
_ESTIMATES = {
    "P_prime": Label("P′_d", "$P'_d$"),
    "P_tilde": Label("P̃_d", r"$\tilde{P}_d$"),
    "P_bar": Label("P̄_d", r"$\bar{P}_d$"),
}
_SHORT = {"optimal": "opt.", "inaccurate": "inacc.", "time limit": "limit"}
_LATEX_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*-!?"},  # else an argument of the \\ before, or part of a ligature
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''", "–": "--", "—": "---"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "−": "$-$", "’": "'"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def table_title(name: str, problem_files: Sequence[Path]) -> str:
    """The title of the stored problem with the table's name, or failing that the name."""
    titles = (read_record(path, "problem")["problem"]["title"] for path in problem_files if path.stem == name)
    return next(titles, "") or ("Example 5, run time" if name == "example5" else name)


def lay_out(runs: Sequence[Cells]) -> list[Block]:
    groups: dict[tuple[str, str], list[Cells]] = {}
    for run in runs:
        groups.setdefault((run["solver"], run["basis"]), []).append(run)
    return [
        _block(f"{'ALCC' if solver == 'alcc' else solver}, {basis} basis", own[start : start + _MOST_COLUMNS], runs)
        for (solver, basis), own in groups.items()
        for start in range(0, len(own), _MOST_COLUMNS)
    ]


def _block(heading: str, runs: Sequence[Cells], table: Sequence[Cells]) -> Block:
    columns = list(runs[0])
    by_name = "n" not in columns[: columns.index("order")]
    several = len({run["problem"] for run in table}) > 1
    head = ["problem"] * (by_name and several) + ["n"] * (not by_name) + ["order"]
    decisions = columns[columns.index("status") + 1 : columns.index("P_d")]
    parts = [
        {name: _HEAD[name] for name in head},
        _COSTS,
        {name: _decision_label(name) for name in decisions} | _VALUES,
        {name: label for name, label in _ESTIMATES.items() if any(run.get(name) for run in table)},
    ]
    kinds = dict.fromkeys(decisions, "decision")
    if by_name:
        kinds = dict.fromkeys(decisions, decision_kind(run[name] for run in table for name in decisions))
    labels = (each for part in parts for each in part.items())
    rows = [(label, [shown(kinds.get(name, name), run[name]) for run in runs]) for name, label in labels]
    rules = [sum(map(len, parts[:index])) for index in (1, 2, 3) if parts[index]]
    return Block(heading, rows, tuple(rules))


def _decision_label(name: str) -> Label:
    if name == "max_abs_x":
        return Label("max |x_i|", r"$\max_i |x_i|$")
    indexed = re.fullmatch(r"([A-Za-z])_?([0-9]+)", name)
    return Label(name, f"${indexed[1]}_{{{indexed[2]}}}$" if indexed else latex_text(name))


def shown(quantity: str, cell: str) -> str:
    """A cell with the digits that a reader needs. A bound is rounded outwards, so that it stays one."""
    value = number(cell)
    if value is None or quantity == "problem":
        return cell.replace("_", " ") if quantity == "status" else cell or MISSING
    if quantity in ("n", "order", "n_var", "iterations"):
        return f"{value:.0f}"
    if quantity.endswith("_s"):
        return f"{value:.2f}" if value < 100 else f"{value:.0f}"
    if quantity == "upper_bound" and round(value, 4) < value:
        value += 1e-4
    if quantity == "lower_bound" and round(value, 4) > value:
        value -= 1e-4
    if quantity.endswith("_bound") or quantity.startswith("P_"):
        return f"{value:z.4f}"
    return f"{value:z.5g}" if quantity == "small decision" else f"{value:z.3f}"


def decision_kind(cells: Iterable[str]) -> str:
    """The quantity as which to show these decisions: three decimals as in the paper, unless all are small."""
    return "small decision" if all(abs(number(cell) or 0) < 0.1 for cell in cells) else "decision"


def to_latex(title: str, blocks: Sequence[Block]) -> str:
    """A table environment that needs only the booktabs package."""
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize",
        rf"\caption{{{latex_text(title)}}}",
        r"\lineskip=3ex\medskip",
    ]
    for block in blocks:
        width = len(block.rows[0][1])
        lines += [r"{\setlength{\tabcolsep}{3pt}" if width > 5 else "{", rf"\begin{{tabular}}[t]{{l{'r' * width}}}"]
        lines += [r"\toprule", rf"\multicolumn{{{width + 1}}}{{c}}{{{latex_text(block.heading)}}} \\", r"\midrule"]
        for index, (label, cells) in enumerate(block.rows):
            lines += [r"\midrule"] * (index in block.rules)
            fitted = [_SHORT.get(cell, cell) for cell in cells] if width > 5 else cells
            lines.append(" & ".join([label.latex, *map(_latex_cell, fitted)]) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}}\hspace{1em}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _latex_cell(cell: str) -> str:
    if number(cell) is None or not re.fullmatch(r"[-+.0-9e]+", cell):
        return latex_text(cell)
    digits, _, exponent = cell.partition("e")
    return rf"${digits}\cdot10^{{{int(exponent)}}}$" if exponent else f"${cell}$"


def latex_text(text: str) -> str:
    """Any text as ASCII that pdfLaTeX sets literally. A character that its basic fonts lack shows as its code."""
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


def to_markdown(title: str, blocks: Sequence[Block]) -> str:
    lines = [f"### {markdown_text(title)}"]
    for block in blocks:
        rows = [[label.plain, *cells] for label, cells in block.rows]
        lines += ["", f"**{markdown_text(block.heading)}**", "", *markdown_table(rows)]
    return "\n".join([*lines, ""])


def markdown_table(rows: Sequence[Sequence[str]]) -> list[str]:
    head, *body = (f"| {' | '.join(map(markdown_text, row))} |" for row in rows)
    return [head, "|---|" + "--:|" * (len(rows[0]) - 1), *body]


def markdown_text(text: str) -> str:
    line = re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
