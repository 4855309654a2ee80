"""The program's entry point. The answer goes to standard output, and all else to standard error."""

from __future__ import annotations

import atexit
import gc
import io
import json
import os
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout

from chanceopt.cli.arguments import build_parser
from chanceopt.display import as_json_data, as_text
from chanceopt.errors import ChanceoptError, say

_DEBUG = "CHANCEOPT_DEBUG"
# With Python's default of 700, garbage collection during imports is a fifth of a short command.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's own arguments.

    Returns the exit code: 0 on an answer, 2 on bad input and 1 on anything else.
    """
    # A time limit counts from the start of the process, which so far has only been starting up.
    started = time.monotonic() - (time.process_time() if argv is None else 0.0)
    if argv is None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # skips the garbage collection at exit
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(argv, started)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(_DEBUG):
            raise
        if not isinstance(error, BrokenPipeError):
            say(_explanation(error))
        return error.exit_code if isinstance(error, ChanceoptError) else 1


def _run(argv: Sequence[str] | None, started: float) -> int:
    options = build_parser().parse_args(argv)
    options.started = started
    from chanceopt.cli.commands import COMMANDS

    with redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        answer = COMMANDS[options.command](options)
    if options.json:
        _print(json.dumps(as_json_data(answer.fields), allow_nan=False))
    else:
        text = answer.text or as_text(answer.fields)
        _print("\n\n".join(part for part in (text, answer.note) if part))
    return 0 if answer.succeeded else 1


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}")


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError:
        # Python would otherwise try to write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _explanation(error: BaseException) -> str:
    if isinstance(error, ChanceoptError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        return ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    return f"internal error: {type(error).__name__}: {error}. Set {_DEBUG}=1 to see where"
