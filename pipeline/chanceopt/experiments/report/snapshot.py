"""The committed copy of the small results, with a page that shows them to a visitor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.report.cells import Cells, read_csv
from chanceopt.experiments.report.config import CAPTIONS
from chanceopt.experiments.report.overview import Grid, beyond_rows, bracket_rows, peer_rows
from chanceopt.experiments.report.summary import summarise
from chanceopt.experiments.typeset import markdown_table, markdown_text
from chanceopt.files import replacing

LIMIT_BYTES = 2_000_000
# These are copied where present, and otherwise the earlier copy stays. Most take long to make.
_OPTIONAL = (
    "tables/brackets.csv",
    "tables/benchmark.csv",
    "tables/benchmark_ratios.csv",
    "tables/benchmark_solve_cost.csv",
    "tables/benchmark_solve_growth.csv",
    "tables/benchmark_solve_probability.csv",
    "tables/beyond.csv",
    "tables/cases.csv",
    "tables/capacity.csv",
    "figures/brackets.png",
    "figures/benchmark.png",
)


def take_snapshot(results: Path, files: Sequence[Path], folder: Path) -> None:
    """Make `folder` hold these files from under `results`.

    If they are too large it stays as it was.
    """
    sources = {path.relative_to(results): path for path in files}
    for relative in map(Path, _OPTIONAL):
        if found := [root / relative for root in (results, folder) if (root / relative).is_file()]:
            sources[relative] = found[0]
    contents = {relative: path.read_bytes() for relative, path in sources.items()}
    contents[Path("README.md")] = _page(sources).encode()
    if (size := sum(map(len, contents.values()))) >= LIMIT_BYTES:
        largest = max(contents, key=lambda path: len(contents[path]))
        cause = f"would take {size / 1e6:.1f} MB, and must stay below {LIMIT_BYTES / 1e6:g}"
        cause += f"; its largest file is {largest}"
        raise ChanceoptError(f"{folder}: {cause}")
    for relative, content in contents.items():
        with replacing(folder / relative) as temporary:
            temporary.write_bytes(content)
    for stale in (*folder.glob("tables/*"), *folder.glob("figures/*")):
        if stale.is_file() and stale.relative_to(folder) not in contents:
            stale.unlink()


def _page(sources: Mapping[Path, Path]) -> str:
    """The snapshot's README. `sources` maps each of its files to the path it is copied from."""

    def table(name: str) -> list[Cells]:
        path = sources.get(Path(f"tables/{name}.csv"))
        return read_csv(path) if path else []

    typeset = [path for relative, path in sources.items() if relative.suffix == ".md"]
    runs = [run for path in typeset for run in table(path.stem)]
    audit = [*table("audit"), *table("audit_optima")]
    summary = summarise(audit, runs)
    lines = [
        "# Results",
        "",
        "Written by `make snapshot`. The printed values are those of Jasour, Aybat and Lagoa, and",
        "[tables/audit.csv](tables/audit.csv) sets each beside ours.",
        *_grid("Brackets on the optima", bracket_rows(table("brackets"), runs, audit)),
        *_items("Reproduced", summary.reproduced),
        *_items("Not reproduced", summary.not_reproduced),
        *_items("Errata", summary.errata),
        *_grid("P_d from outside solvers", peer_rows(runs, audit)),
        *_grid("Beyond the paper's orders", beyond_rows(table("beyond"))),
        "",
        "## Figures",
    ]
    for name, caption in CAPTIONS.items():
        if Path(f"figures/{name}.png") in sources:
            lines += ["", f"![{name}](figures/{name}.png)", "", caption]
    lines += ["", "## Tables", "", *(path.read_text(encoding="utf-8") for path in typeset)]
    return "\n".join(lines)


def _items(heading: str, items: Sequence[str]) -> list[str]:
    bullets = [f"- {markdown_text(item)}" for item in items]
    return ["", f"## {heading}", "", *bullets] if bullets else []


def _grid(heading: str, rows: Grid) -> list[str]:
    return ["", f"## {heading}", "", *markdown_table(rows)] if rows[1:] else []
