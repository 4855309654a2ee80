"""The command line's grammar. Nothing heavy is imported, so that `--help` answers at once."""

from __future__ import annotations

import math
from argparse import Action, ArgumentParser
from typing import Any, NoReturn

from chanceopt import __version__
from chanceopt.catalogue import SOLVERS, BasisName
from chanceopt.certify import MethodName
from chanceopt.cli import parsing
from chanceopt.errors import InputError

_MOST_THREADS = 4096  # more is surely a slip


class _Parser(ArgumentParser):
    """A parser that reports an error in one line, and accepts no abbreviated options."""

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
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=V1,V2,...",
        help="a constant under define, and its values. The other options hold for each value",
    )
    _add_search(parser, "save the table, its plot and each value's certificate here")


def _add_search(parser: ArgumentParser, out_help: str) -> None:
    add = parser.add_argument
    _add_file(parser)
    add("--gap", type=parsing.not_negative, metavar="G", help="stop when the bracket is this wide")
    add(
        "--relative-gap",
        type=parsing.fraction,
        metavar="R",
        help="stop at R times the smaller of P and 1 - P, or R times the cost "
        "(default: 0.05 of a probability, but at most 0.005, or 0.001 of a cost)",
    )
    add(
        "--time-limit",
        type=parsing.positive,
        default=60.0,
        metavar="S",
        help="stop after S seconds (default: 60)",
    )
    add(
        "--method",
        type=str.lower,
        choices=[each.value for each in MethodName],
        help="bound by this method alone (default: all that apply)",
    )
    add("--out", type=parsing.path, metavar="DIR", help=out_help)
    _add_seed(parser)
    _add_threads(parser)


def _verify(parser: ArgumentParser) -> None:
    parser.add_argument(
        "directory", type=parsing.path, metavar="DIR", help="what 'solve --out DIR' saved"
    )


def _evaluate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    # argparse gives --at a FILE that follows it, and `parsing.split_off_file` takes that back.
    _add_file(parser).required = False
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
        type=parsing.whole(0),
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
        "--out", type=parsing.path, required=True, metavar="F.dat-s", help="the file to write"
    )


def _sdp(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=parsing.path, metavar="F.dat-s", help="a program in SDPA sparse format"
    )
    _add_solver(parser)


def _init(parser: ArgumentParser) -> None:
    parser.add_argument(
        "directory",
        type=parsing.path,
        metavar="DIR",
        help="where to write; no file is ever overwritten",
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


def _add_file(parser: ArgumentParser) -> Action:
    """Add FILE and --set, and return the argument FILE."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="replace a constant under define (may be repeated)",
    )
    return parser.add_argument(
        "file", type=parsing.path, metavar="FILE", help="a problem file in YAML"
    )


def _add_seed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=parsing.whole(0),
        default=0,
        metavar="N",
        help="of the random samples (default: 0)",
    )


def _add_threads(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--threads",
        type=parsing.whole(1, _MOST_THREADS),
        metavar="N",
        help="cores to use (default: all granted)",
    )


def _add_relaxation(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _add_file(parser)
    add(
        "--order",
        type=parsing.whole(0),
        required=True,
        metavar="D",
        help="use moments up to degree 2D",
    )
    add(
        "--basis",
        type=str.lower,
        choices=[str(name) for name in BasisName],
        default="monomial",
        help="of the moments (default: monomial)",
    )
    add(
        "--trace-weight",
        type=parsing.not_negative,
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
        type=parsing.tolerance,
        metavar="T",
        help="the residuals to reach (default: the solver's own)",
    )
    add(
        "--time-limit",
        type=parsing.positive,
        default=math.inf,
        metavar="S",
        help="stop the solver after S seconds",
    )
    _add_threads(parser)
