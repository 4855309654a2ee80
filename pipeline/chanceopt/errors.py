"""The errors that users are meant to read."""

import sys
from os import PathLike


class ChanceoptError(Exception):
    """A failure whose message says all: commands print it without a traceback and exit 1."""

    exit_code = 1


class InputError(ChanceoptError, ValueError):
    """Bad input, told as `file:line: place: cause. fix`. Commands exit 2.

    `place` is the key or option at fault, and `fix` says what to do. Only `cause` is required.
    """

    exit_code = 2

    def __init__(
        self,
        cause: str,
        *,
        file: str | PathLike[str] | None = None,
        line: int | None = None,
        place: str | None = None,
        fix: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause, self.file, self.line, self.place, self.fix = cause, file, line, place, fix

    def __str__(self) -> str:
        location = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        message = ": ".join(part for part in (location, self.place, self.cause) if part)
        return f"{message}. {self.fix}" if self.fix else message


class NewerFormatError(InputError):
    """A stored file is from a later release. Unlike a damaged one, it must not be overwritten."""


class StorageError(ChanceoptError):
    """A file could not be written. What stood under its name before is untouched."""


class UnreadableError(ChanceoptError):
    """A file could not be read just now. That says nothing about what it holds."""


def say(text: str) -> None:
    """Tell the user something on standard error, under the program's name."""
    print(f"chanceopt: {text}", file=sys.stderr, flush=True)
