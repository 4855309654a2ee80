"""A public function is one that a package names in `__all__`. Its docstring must be complete."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

import chanceopt

SOURCE = Path(chanceopt.__file__).parent
PACKAGES = [
    ".".join(path.parent.relative_to(SOURCE.parent).parts)
    for path in sorted(SOURCE.rglob("__init__.py"))
]


def public_functions(package):
    module = importlib.import_module(package)
    members = (inspect.unwrap(getattr(module, name)) for name in getattr(module, "__all__", ()))
    return list(filter(inspect.isfunction, members))


def omissions(function):
    """The arguments that the docstring does not name, and its result if it says nothing of that."""
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    words = set(re.findall(r"\w+", text))
    missing = [name for name in signature.parameters if name not in words]
    has_result = signature.return_annotation not in (None, "None")
    if has_result and not words & {"Returns", "Return", "returns", "Yields"}:
        missing.append("its result")
    return missing


def test_an_omission_is_found():
    def scaled(value, factor) -> float:
        """Scale `value`."""

    assert omissions(scaled) == ["factor", "its result"]
    assert chanceopt.solve in public_functions("chanceopt")


@pytest.mark.parametrize("package", PACKAGES)
def test_docstrings_give_the_arguments_and_the_result(package):
    found = {each.__name__: omissions(each) for each in public_functions(package)}
    assert {name: missing for name, missing in found.items() if missing} == {}
