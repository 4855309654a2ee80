"""The command line's grammar. Nothing heavy is imported, so that `--help` answers at once."""

from __future__ import annotations

import math
import re
import unicodedata
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from chanceopt import __version__
from chanceopt.catalogue import SOLVERS, BasisName
from chanceopt.certify import MethodName
from chanceopt.errors import InputError


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(message, fix=f"See '{self.prog} --help'")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="chanceopt",
        description="Find the likeliest decision, or the cheapest safe one, with a proved bracket.",
        epilog="Exit codes: 0 on an answer, 2 on bad input, 1 on anything else.",
    )
    parser.add_argument("--version", action="version", version=f"chanceopt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, add_arguments) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object in place of text"
        )
    return parser


def _solve(parser: ArgumentParser) -> None:
    _add_search(parser, "save the certificate, checkpoints and pictures here")


def _sweep(parser: ArgumentParser) -> None:
    values = "a constant under define, and its values. The other options hold for each value"
    parser.add_argument(
        "--vary", action="append", required=True, metavar="NAME=V1,V2,...", help=values
    )
    _add_search(parser, "save the table, its plot and each value's certificate here")


def _add_search(parser: ArgumentParser, saved: str) -> None:
    add = parser.add_argument
    _add_file(parser)
    add("--gap", type=_not_negative, metavar="G", help="stop when the bracket is this wide")
    default = "(default: 0.05 of a probability, but at most 0.005, or 0.001 of a cost)"
    relative = f"stop at R times the smaller of P and 1 - P, or R times the cost {default}"
    add("--relative-gap", type=_fraction, metavar="R", help=relative)
    add(
        "--time-limit",
        type=_positive,
        default=60.0,
        metavar="S",
        help="stop after S seconds (default: 60)",
    )
    methods, alone = [each.value for each in MethodName], "bound by this method alone"
    add("--method", type=str.lower, choices=methods, help=f"{alone} (default: all that apply)")
    add("--out", type=_path, metavar="DIR", help=saved)
    _add_seed(parser)
    _add_threads(parser)


def _verify(parser: ArgumentParser) -> None:
    parser.add_argument("directory", type=_path, metavar="DIR", help="what 'solve --out DIR' saved")


def _evaluate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _add_file(parser)
    add(
        "--at",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="the decision, as x1=0.1,x2=0.9",
    )
    add(
        "--order",
        type=_whole(0),
        metavar="D",
        help="also compute the paper's two estimates at this order",
    )
    _add_seed(parser)


def _describe(parser: ArgumentParser) -> None:
    _add_file(parser)


def _relax(parser: ArgumentParser) -> None:
    _add_relaxation(parser)
    _add_solver(parser)


def _export(parser: ArgumentParser) -> None:
    _add_relaxation(parser)
    parser.add_argument(
        "--out", type=_path, required=True, metavar="F.dat-s", help="the file to write"
    )


def _sdp(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=_path, metavar="F.dat-s", help="a program in SDPA sparse format"
    )
    _add_solver(parser)


def _init(parser: ArgumentParser) -> None:
    parser.add_argument(
        "directory", type=_path, metavar="DIR", help="where to write; no file is ever overwritten"
    )
    copying = "also copy the rules and scripts, to edit them; an upgrade then leaves them behind"
    parser.add_argument("--copy-rules", action="store_true", help=copying)


_COMMANDS = {
    "solve": ("find the best decision and a bracket on the optimum", _solve),
    "sweep": ("solve for each of several values of a constant", _sweep),
    "verify": ("recheck the bracket that solve saved", _verify),
    "evaluate": ("estimate the probability at one decision", _evaluate),
    "describe": ("show the variables and laws as they were understood", _describe),
    "relax": ("solve the paper's relaxation of one order", _relax),
    "export": ("write the relaxation in SDPA sparse format", _export),
    "sdp": ("solve any program in SDPA sparse format", _sdp),
    "init": ("write a Snakemake workflow with its config", _init),
}


def _add_file(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=_path, metavar="FILE", help="a problem file in YAML")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="replace a constant under define (may be repeated)",
    )


def _add_seed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=_whole(0), default=0, metavar="N", help="of the random samples (default: 0)"
    )


def _add_threads(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--threads", type=_whole(1, 4096), metavar="N", help="cores to use (default: all granted)"
    )


def _add_relaxation(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _add_file(parser)
    add("--order", type=_whole(0), required=True, metavar="D", help="use moments up to degree 2D")
    add(
        "--basis",
        type=str.lower,
        choices=[str(name) for name in BasisName],
        default="monomial",
        help="of the moments (default: monomial)",
    )
    add(
        "--trace-weight",
        type=_not_negative,
        default=0.0,
        metavar="W",
        help="of the trace term (default: 0)",
    )


def _add_solver(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--solver",
        metavar="S",
        help=f"{', '.join(SOLVERS)} or cvxpy-NAME (default: chosen by size)",
    )
    add(
        "--tolerance",
        type=_tolerance,
        metavar="T",
        help="the residuals to reach (default: the solver's own)",
    )
    add(
        "--time-limit",
        type=_positive,
        default=math.inf,
        metavar="S",
        help="stop the solver after S seconds",
    )
    _add_threads(parser)


def _path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("the name is empty")
    return Path(text)


def _number(text: str) -> float:
    """A finite decimal, or a quotient of two."""
    top, slash, bottom = text.replace("−", "-").partition("/")
    try:
        number = float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        hint = " (write decimals with a point)" if re.search("[0-9],[0-9]", text) else ""
        raise ArgumentTypeError(f"{text!r} is not a number{hint}") from None
    if not math.isfinite(number):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return number


def _real(wanted: str, allowed: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not allowed(number := _number(text)):
            raise ArgumentTypeError(f"must be {wanted}, not {text}")
        return number

    return convert


_positive = _real("positive", lambda number: number > 0)
_not_negative = _real("zero or more", lambda number: number >= 0)
_fraction = _real("between 0 and 1", lambda number: 0 <= number <= 1)
_tolerance = _real("above 0 and below 1", lambda number: 0 < number < 1)


def _whole(least: int, most: int = 2**63 - 1) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,100}", text.strip()) or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        if int(text) > most:
            raise ArgumentTypeError(f"must be at most {most}")
        return int(text)

    return convert


def parse_settings(words: list[str]) -> dict[str, str]:
    """The values of `--set`, as texts. One word may hold several pairs, set apart by commas."""
    settings: dict[str, str] = {}
    pairs = (pair for word in words for pair in re.split(r"[,;]\s*(?=\w+(?:\[[^]]*\])?\s*=)", word))
    for pair in pairs:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise InputError(f"{pair!r} is not NAME=VALUE", place="--set", fix="Write it as n=20")
        if name in settings:
            raise InputError(f"'{name}' is given twice", place="--set")
        settings[name] = value
    return settings


def parse_vary(words: list[str]) -> dict[str, list[str]]:
    """The constant of `--vary` and its values. A comma within brackets belongs to its value."""
    if len(words) > 1:
        raise InputError(
            "is given twice", place="--vary", fix="Vary one constant, and --set others"
        )
    name, equals, text = (part.strip() for part in words[0].partition("="))
    if not (name and equals):
        fix = "Write it as level=0.9,0.95,0.99"
        raise InputError(f"{words[0]!r} is not NAME=V1,V2,...", place="--vary", fix=fix)
    values, depth = [""], 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if sign == "," and depth == 0:
            values.append("")
        else:
            values[-1] += sign
    return {name: values}


def parse_decision(words: list[str]) -> dict[str, float]:
    """The values of `--at`, whose pairs are set apart by commas, semicolons or spaces."""
    text = re.sub(r"\s*=\s*", "=", unicodedata.normalize("NFC", " ".join(words)))
    decision: dict[str, float] = {}
    for pair in filter(None, re.split(r"[;\s]|,(?![0-9])", text)):
        name, equals, value = pair.partition("=")
        if not (name and equals):
            raise InputError(
                f"{pair!r} is not NAME=VALUE", place="--at", fix="Write it as x1=0.1,x2=0.9"
            )
        if name in decision:
            raise InputError(f"'{name}' is given twice", place="--at")
        try:
            decision[name] = _number(value)
        except ArgumentTypeError as error:
            raise InputError(str(error), place=f"--at {name}") from None
    return decision
