"""Data flows one way, no files import each other in a circle, and `proof` stands on its own."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "pipeline" / "chanceopt"
BASE = ["errors", "workers", "process_wide", "machine", "files", "documents", "display"]
BASE += ["verdicts"]
CORE = ["algebra", "interval", "expression", "sdp", "model", "sampling", "relaxation", "proof"]
ORDER = [*BASE, "catalogue", *CORE, "certify", "experiments", "api", "cli"]

# What every bound rests on, and all that it may import besides.
TRUSTED = [
    *SOURCE.glob("interval/*.py"),
    *(SOURCE / "expression" / f"{name}.py" for name in ("graph", "build", "forms", "enclosure")),
    *SOURCE.glob("proof/**/*.py"),
]
STANDARD = (
    "__future__ abc collections copy dataclasses enum fractions functools hashlib itertools json"
)
STANDARD += " math sys threading typing weakref zlib"
ALLOWED = [
    *STANDARD.split(),
    *("numpy", "numba", "chanceopt.algebra", "chanceopt.model"),
    *("chanceopt.workers.each_of", "chanceopt.workers.poll"),
    *("chanceopt.interval", "chanceopt.expression", "chanceopt.proof"),
]
# The moment method builds a semidefinite program and judges its duals. It solves none.
ALLOWED_FOR_MOMENTS = [
    *("chanceopt.relaxation.assembly", "chanceopt.relaxation.frame"),
    *("chanceopt.sdp.judge", "chanceopt.sdp.program", "chanceopt.sdp.size"),
]
ALLOWED_FOR_COMPILING = [
    "contextlib",
    "inspect",
    "pathlib",
    "time",
]  # to keep compiling off the time limit


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def file_of(name):
    """The file that defines a module or a name in one."""
    path = SOURCE.joinpath(*name.split(".")[1:])
    trials = [path.with_suffix(".py"), path / "__init__.py", path.parent.with_suffix(".py")]
    return next((each for each in trials if each.is_file()), path.parent / "__init__.py")


def test_every_package_has_a_place_in_the_order():
    found = {path.stem for path in SOURCE.iterdir() if not path.name.startswith(("_", ".", "py."))}
    assert found == set(ORDER)


@pytest.mark.parametrize("name", ORDER[:-1])
def test_imports_follow_the_order(name):
    allowed = ORDER[: ORDER.index(name) + 1]
    paths = [*SOURCE.glob(f"{name}.py"), *SOURCE.glob(f"{name}/**/*.py")]
    assert paths
    for path in paths:
        ours = [
            each.split(".")[1] for each in imported_modules(path) if each.startswith("chanceopt.")
        ]
        assert [each for each in ours if each not in allowed and not each.startswith("__")] == [], (
            path
        )


def test_no_two_classes_share_a_name():
    """Both classes called `Progress` have been released under that name."""
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py"))
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(each.name.lstrip("_") for each in classes)
    assert {name: count for name, count in counts.items() if count > 1} == {"Progress": 2}


def test_no_files_import_each_other_in_a_circle():
    """The top package only names what it loads on demand, so it is left out."""
    imports = {
        path: {file_of(each) for each in imported_modules(path) if each.startswith("chanceopt.")}
        for path in SOURCE.rglob("*.py")
        if path != SOURCE / "__init__.py"
    }
    assert sum(map(len, imports.values())) > len(imports)
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(str(path.relative_to(SOURCE)) for path in error.args[1]))


@pytest.mark.parametrize("path", TRUSTED, ids=lambda path: str(path.relative_to(SOURCE)))
def test_a_proof_has_no_clock_sample_solver_or_setting(path):
    allowed = ALLOWED + ALLOWED_FOR_MOMENTS * (path.parent.name == "moments")
    allowed += ALLOWED_FOR_COMPILING * (path.name == "compiled.py")
    for name in imported_modules(path):
        assert any(f"{name}.".startswith(f"{each}.") for each in allowed), name
        assert not name.startswith(("numpy.random", "chanceopt.expression.values")), name
    tree = ast.parse(path.read_text(encoding="utf-8"))
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert not attributes & {"default_rng", "sample", "linalg"}
