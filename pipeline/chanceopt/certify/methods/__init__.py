"""The bounding methods. Each `MethodName` is the name of a file here, which lists its METHODS."""

from importlib import import_module

from chanceopt.certify.job import Method
from chanceopt.certify.result import MethodName

METHODS: list[Method] = [
    method for name in MethodName for method in import_module(f"{__name__}.{name}").METHODS
]
