"""The committed copy of the small results, with a page that shows them to a visitor."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.report.cells import number, read_csv
from chanceopt.experiments.report.config import FIGURES
from chanceopt.experiments.report.summary import summarise
from chanceopt.experiments.typeset import MISSING, markdown_table, markdown_text, shown
from chanceopt.files import replacing

LIMIT_BYTES = 2_000_000
# These come from long targets of their own. They are copied where present, and otherwise the earlier copy stays.
_OPTIONAL = {
    "brackets": "The bracket on each optimum as `solve` closes it, beside the best bound of the paper's relaxation.",
    "benchmark": "The solvers' times.",
    "beyond": "",
    "capacity": "",
}


def take_snapshot(results: Path, files: Sequence[Path], folder: Path) -> None:
    """Make `folder` hold these files from under `results`. If they are too large it stays as it was."""
    contents = {path.relative_to(results): path.read_bytes() for path in files}
    for name in _OPTIONAL:
        for relative in (Path(f"tables/{name}.csv"), Path(f"figures/{name}.png")):
            if source := next((root for root in (results, folder) if (root / relative).is_file()), None):
                contents[relative] = (source / relative).read_bytes()
    brackets = [root / "tables/brackets.csv" for root in (results, folder) if (root / "tables/brackets.csv").is_file()]
    contents[Path("README.md")] = _page(results, contents, brackets[:1]).encode()
    if (size := sum(map(len, contents.values()))) >= LIMIT_BYTES:
        largest = max(contents, key=lambda path: len(contents[path]))
        cause = (
            f"would take {size / 1e6:.1f} MB, and must stay below {LIMIT_BYTES / 1e6:g}; its largest file is {largest}"
        )
        raise ChanceoptError(f"{folder}: {cause}")
    for relative, content in contents.items():
        with replacing(folder / relative) as temporary:
            temporary.write_bytes(content)
    for stale in (*folder.glob("tables/*"), *folder.glob("figures/*")):
        if stale.is_file() and stale.relative_to(folder) not in contents:
            stale.unlink()


def _page(results: Path, contents: dict[Path, bytes], brackets: Sequence[Path]) -> str:
    typeset = [path for path in contents if path.suffix == ".md"]
    runs = [run for path in typeset for run in read_csv(results / path.with_suffix(".csv"))]
    summary = summarise([*read_csv(results / "tables/audit.csv"), *read_csv(results / "tables/audit_optima.csv")], runs)
    lines = [
        "# Results",
        "",
        "Written by `make snapshot`. The printed values are those of Jasour, Aybat and Lagoa, and",
    ]
    lines += ["[tables/audit.csv](tables/audit.csv) sets each beside ours."]
    parts = {"Reproduced": summary.reproduced, "Not reproduced": summary.not_reproduced, "Errata": summary.errata}
    for heading, items in parts.items():
        lines += ["", f"## {heading}", "", *(f"- {markdown_text(item)}" for item in items)] if items else []
    for path in brackets:
        lines += ["", "## Brackets on the optima", "", *markdown_table(_bracket_rows(path))]
    lines += ["", "## Figures"]
    for name, caption in (FIGURES | _OPTIONAL).items():
        if Path(f"figures/{name}.png") in contents:
            lines += ["", f"![{name}](figures/{name}.png)", "", caption]
    lines += ["", "## Tables", "", *(contents[path].decode() for path in typeset)]
    return "\n".join(lines)


def _bracket_rows(path: Path) -> list[list[str]]:
    rows = [["problem", "lower bound", "upper bound", "method", "seconds"]]
    for row in read_csv(path):
        lower, upper = (shown(name, row[name]) for name in ("lower_bound", "upper_bound"))
        rows.append([row["problem"], lower, upper, row["method"] or MISSING, f"{number(row['wall_s']) or 0:.0f}"])
    return rows
