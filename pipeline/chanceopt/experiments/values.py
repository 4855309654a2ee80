"""The values over which a constant is varied, as texts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from chanceopt.errors import InputError
from chanceopt.experiments.records import digest

MOST_VALUES = 10_000


def check_values(values: Sequence[str]) -> None:
    """Raise ValueError, with a cause for the user, if a value is missing or repeated."""
    if not values or not all(values):
        raise ValueError("a value is missing")
    if len(values) > MOST_VALUES:
        raise ValueError(f"has more values than the limit of {MOST_VALUES:,}")
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise ValueError(f"the value {value} is listed twice")


@contextmanager
def errors_placed_at_vary(names: Iterable[str]) -> Iterator[None]:
    """Make an error in one of these constants name `vary`, where the reader would name `--set`."""
    try:
        yield
    except InputError as error:
        for name in names:
            if error.place == f"--set {name}":
                error.place = f"vary {name}"
        raise


def file_name(value: str) -> str:
    """A file name for a value: 0p95 for 0.95, m2 for -2, and a digest for a list or formula."""
    if re.fullmatch(r"[-0-9.e]{1,30}", value):
        return value.replace(".", "p").replace("-", "m")
    return f"x{digest(value)}"
