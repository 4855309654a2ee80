"""A table as the paper lays it out: a row for each quantity and a column for each run.

Where the paper prints a run's values, they stand in a column beside ours.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import ceil
from typing import NamedTuple

from chanceopt.experiments.names import solver_name
from chanceopt.experiments.report.cells import Cells, number


class Label(NamedTuple):
    """A row's label. If `latex` is empty, LaTeX gets the plain text too."""

    plain: str
    latex: str = ""


@dataclass(frozen=True)
class TableBlock:
    """The runs of one solver in one basis. `rules` are the rows with a line above them.

    `from_paper` holds the columns of printed values. `audited` gives, by row and column, the
    audit's row for each printed value that can be judged from the cell beside it.
    """

    heading: str
    rows: list[tuple[Label, list[str]]]
    rules: tuple[int, ...]
    from_paper: frozenset[int] = frozenset()
    audited: Mapping[tuple[int, int], Cells] = field(default_factory=dict)


MISSING = "–"
_PAPER_SOLVER = {"alcc": "alcc", "ipm": "gloptipoly"}  # whose printed values stand beside ours

_MOST_COLUMNS = 7  # that fit the width of a page
_SMALL = 0.01  # below this, four decimals would leave a probability fewer than three digits
_SMALL_DECISION = 0.1  # likewise for three decimals and a decision
_HEAD = {"problem": Label("problem"), "n": Label("n", "$n$"), "order": Label("d", "$d$")}
_EFFORT = {
    "n_var": Label("n_var", r"$n_{\mathrm{var}}$"),
    "iterations": Label("iter"),
    "cpu_s": Label("cpu (s)"),
    "status": Label("status"),
    "primal_residual": Label("infeasibility"),
}
_VALUES = {"P_d": Label("P_d", "$P_d$"), "upper_bound": Label("upper bound")}
_ESTIMATES = {
    "P_prime": Label("P′_d", "$P'_d$"),
    "P_tilde": Label("P̃_d", r"$\tilde{P}_d$"),
    "P_bar": Label("P̄_d", r"$\bar{P}_d$"),
}
_OPTIMUM = {"P_star": Label("P*", "$P^*$")}


class _RunColumn(NamedTuple):
    """One of our runs, with the matching rows of printed.csv or of the audit, by quantity."""

    run: Cells
    printed: Mapping[str, Cells]


class _ShownColumn(NamedTuple):
    """A column of a block. It shows a run's own values, or the paper's if `is_printed`."""

    column: _RunColumn
    is_printed: bool


class _Line(NamedTuple):
    """One row of a block. A `recomputed` estimate is the audit's, at the printed decision."""

    quantity: str
    label: Label
    kind: str = ""  # the quantity as which it is shown, if not its own
    recomputed: bool = False


def lay_out(runs: Sequence[Cells], printed: Sequence[Cells] = ()) -> list[TableBlock]:
    """The blocks of one table. `printed` holds rows of printed.csv, or those of the audit."""
    in_paper: dict[tuple[str, str, str], dict[str, Cells]] = {}
    for row in printed:
        key = (row["problem"], row["solver"], row["order"])
        in_paper.setdefault(key, {})[row["quantity"]] = row
    groups: dict[tuple[str, str], list[_RunColumn]] = {}
    for run in runs:
        key = (run["problem"], _PAPER_SOLVER.get(run["solver"], ""), run["order"])
        column = _RunColumn(run, in_paper.get(key, {}))
        groups.setdefault((run["solver"], run["basis"]), []).append(column)
    return [_block(part, runs) for columns in groups.values() for part in _split_to_fit(columns)]


def _split_to_fit(columns: list[_RunColumn]) -> list[list[_RunColumn]]:
    """The columns in as few groups as fit the width of a page, of about equal length."""
    most = _MOST_COLUMNS // 2 if any(column.printed for column in columns) else _MOST_COLUMNS
    length = ceil(len(columns) / ceil(len(columns) / most))
    return [columns[start : start + length] for start in range(0, len(columns), length)]


def _block(columns: Sequence[_RunColumn], table: Sequence[Cells]) -> TableBlock:
    first = columns[0].run
    basis = first["basis"].replace("chebyshev", "Chebyshev")
    heading = f"{solver_name(first['solver'])}, {basis} basis"
    shown_columns = []
    for column in columns:
        shown_columns.append(_ShownColumn(column, is_printed=False))
        if column.printed:
            shown_columns.append(_ShownColumn(column, is_printed=True))
    from_paper = frozenset(index for index, each in enumerate(shown_columns) if each.is_printed)

    rows = [
        (_HEAD[name], [shown(name, each.column.run[name]) for each in shown_columns])
        for name in _head(table)
    ]
    if from_paper:
        heading += f", beside the paper's {solver_name(_PAPER_SOLVER[first['solver']])}"
        sources = ["paper" if each.is_printed else "ours" for each in shown_columns]
        rows.append((Label("source"), sources))
    rules, audited = [], {}
    for section in filter(None, _sections(columns, table)):
        rules.append(len(rows))
        for line in section:
            for index in from_paper:
                cell = shown_columns[index].column.printed.get(line.quantity, {})
                # An estimate's verdict stands in the line that recomputes it at the paper's x.
                if "verdict" in cell and line.recomputed == (line.quantity in _ESTIMATES):
                    audited[len(rows), index] = cell
            rows.append((line.label, [_cell(line, *each) for each in shown_columns]))
    return TableBlock(heading, rows, tuple(rules), from_paper, audited)


def _is_by_dimension(table: Sequence[Cells]) -> bool:
    """Whether it is Example 5's table. An `n` after `order` would be a decision's name."""
    names = list(table[0])
    return "n" in names[: names.index("order")]


def _head(table: Sequence[Cells]) -> list[str]:
    """The quantities that tell the table's runs apart, and so head its columns."""
    if _is_by_dimension(table):
        return ["n", "order"]
    return ["problem", "order"] if len({run["problem"] for run in table}) > 1 else ["order"]


def _sections(columns: Sequence[_RunColumn], table: Sequence[Cells]) -> list[list[_Line]]:
    """A block's four sections: effort, decision and value, estimates, and recomputed estimates."""

    def lines(labels: Mapping[str, Label]) -> list[_Line]:
        return [_Line(name, label) for name, label in labels.items() if has_values(name)]

    def has_values(name: str) -> bool:
        is_printed = name in table[0] and any(name in column.printed for column in columns)
        return is_printed or any(run.get(name) for run in table)

    def is_recomputed(name: str) -> bool:
        return any("verdict" in column.printed.get(name, {}) for column in columns)

    names = list(table[0])
    decisions = names[names.index("status") + 1 : names.index("P_d")]
    by_dimension = _is_by_dimension(table)
    cells = (run[name] for run in table for name in decisions)
    kind = "decision" if by_dimension else decision_kind(cells)
    return [
        lines(_EFFORT),
        [_Line(name, _decision_label(name), kind) for name in decisions]
        + [_Line(name, label) for name, label in _VALUES.items()],
        lines(_ESTIMATES | _OPTIMUM if by_dimension else _ESTIMATES),
        [
            _Line(name, Label(f"{label.plain} at the paper's x"), recomputed=True)
            for name, label in _ESTIMATES.items()
            if is_recomputed(name)
        ],
    ]


def _cell(line: _Line, column: _RunColumn, is_printed: bool) -> str:
    printed = column.printed.get(line.quantity, {})
    if is_printed:
        return printed.get("printed", "")
    value = printed.get("computed", "") if line.recomputed else column.run[line.quantity]
    return shown(line.kind or line.quantity, value)


def _decision_label(name: str) -> Label:
    if name == "max_abs_x":
        return Label("max |x_i|", r"$\max_i |x_i|$")
    indexed = re.fullmatch(r"([A-Za-z])_?([0-9]+)", name)
    return Label(name, f"${indexed[1]}_{{{indexed[2]}}}$" if indexed else "")


def decision_kind(cells: Iterable[str]) -> str:
    """The `quantity` under which `shown` gives these decisions enough digits."""
    are_small = all(abs(number(cell) or 0) < _SMALL_DECISION for cell in cells)
    return "small decision" if are_small else "decision"


def shown(quantity: str, cell: str) -> str:
    """A cell with the digits that a reader needs. A bound is rounded outwards, to stay one."""
    value = number(cell)
    if value is None or quantity == "problem":
        return cell.replace("_", " ") if quantity == "status" else cell or MISSING
    if quantity in ("n", "order", "n_var", "iterations"):
        return f"{value:.0f}"
    if quantity.endswith("_s"):
        return f"{value:.2f}" if value < 100 else f"{value:.0f}"
    if quantity.endswith("_residual"):
        return f"{value:.0e}" if value else "0"
    if quantity.endswith("_bound"):
        return _bound(value, ROUND_CEILING if quantity == "upper_bound" else ROUND_FLOOR)
    # A solver's values have an absolute accuracy, and sampled ones a relative one.
    if quantity.startswith(("P_bar", "P_star")) and 0 < value < _SMALL:
        return f"{value:.2e}"
    if quantity.startswith("P_"):
        return f"{value:z.4f}"
    return f"{value:z.5g}" if quantity == "small decision" else f"{value:z.3f}"


def _bound(value: float, direction: str) -> str:
    exact = Decimal(repr(value))
    if 0 < abs(value) < _SMALL:
        return f"{float(Context(3, direction).create_decimal(exact)):.2e}"
    enough_digits = Context(400)  # for the largest float
    return f"{exact.quantize(Decimal('0.0001'), direction, enough_digits):zf}"
