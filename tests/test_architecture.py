"""Data flows one way: a package imports only from those before it."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "pipeline" / "chanceopt"
BASE = ["errors", "workers", "machine", "files", "documents", "display"]
ORDER = [
    *BASE,
    "algebra",
    "interval",
    "expression",
    "sdp",
    "model",
    "sampling",
    "relaxation",
    "proof",
    "certify",
    "experiments",
    "api",
    "cli",
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_package_has_a_place_in_the_order():
    assert {path.stem for path in SOURCE.iterdir() if not path.name.startswith(("_", ".", "py."))} == set(ORDER)


@pytest.mark.parametrize("name", ORDER[:-1])
def test_imports_follow_the_order(name):
    allowed = ORDER[: ORDER.index(name) + 1]
    paths = [*SOURCE.glob(f"{name}.py"), *SOURCE.glob(f"{name}/**/*.py")]
    assert paths
    for path in paths:
        ours = [module.split(".")[1] for module in imported_modules(path) if module.startswith("chanceopt.")]
        assert [each for each in ours if each not in allowed and not each.startswith("__")] == [], path
