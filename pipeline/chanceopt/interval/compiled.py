"""How kernels are compiled by Numba, and where their machine code is kept."""

from __future__ import annotations

import hashlib
import inspect
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_INLINED_BYTECODE = 260  # bytes, which is about five lines
_DIGEST_LENGTH = 12  # hexadecimal digits, enough to tell the versions of the kernels apart


def kernel(function: Function) -> Function:
    """Compile a function on first use, with strict IEEE arithmetic and without Python's lock.

    A kernel allocates nothing. It calls only kernels of its own folder and of this package.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,  # without Numba's runtime, passing an array costs no reference count
        # A call that passes arrays costs more than a short function does.
        "forceinline": len(function.__code__.co_code) < _INLINED_BYTECODE,
    }
    dispatcher = numba.njit(**options)(function)  # type: ignore[call-overload]
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        dispatcher._cache = _MachineCode(function)
    return cast(Function, dispatcher)


class _MachineCode(FunctionCache):
    """Numba's cache of one kernel, in a folder that is named after the text of all kernels.

    Numba watches only the function's own file, and would keep a stale copy of what it calls.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        folder = Path(inspect.getfile(function)).parent
        own = Path(usual or folder / "__pycache__") / f"kernels-{_digest(folder)}"
        numba.config.CACHE_DIR = str(own)  # type: ignore[attr-defined]
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which is half of a small problem's time."""
        return getattr(self, "_load_overload", super().load_overload)(sig, target_context)


@cache
def _digest(folder: Path) -> str:
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    texts = [text for path in paths if b"@kernel" in (text := path.read_bytes())]
    return hashlib.sha256(b"".join(texts)).hexdigest()[:_DIGEST_LENGTH]


class _Compilations(event.Listener):
    """Announces the first compilation of a kernel, and adds up the time that all of them take."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.began: float | None = None
        self._depth = 0  # a kernel's compilation includes that of the kernels it calls

    def on_start(self, compilation: event.Event) -> None:
        if not _is_ours(compilation):
            return
        if self._depth == 0:
            if not self.seconds:
                print("chanceopt: compiling its arithmetic, which happens once", file=sys.stderr)
            self.began = time.monotonic()
        self._depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if not _is_ours(compilation):
            return
        self._depth -= 1
        if self._depth == 0 and self.began is not None:
            self.seconds, self.began = self.seconds + time.monotonic() - self.began, None


def _is_ours(compilation: event.Event) -> bool:
    packages = ("chanceopt.interval", "chanceopt.proof", "chanceopt.certify")
    return str(compilation.data["dispatcher"].py_func.__module__).startswith(packages)


_COMPILATIONS = _Compilations()
event.register("numba:compile", _COMPILATIONS)


def seconds_compiling() -> float:
    """The time that this process has spent on compiling kernels, which no time limit counts."""
    began = _COMPILATIONS.began
    return _COMPILATIONS.seconds + (0.0 if began is None else time.monotonic() - began)
