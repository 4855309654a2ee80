"""What each result was made from, kept beside it, so that freshness rests on the results alone.

A job's last act is to leave a hidden file, `.NAME.receipt`, for each output. It ties the output's
content to the job's settings and inputs. So it travels with a copied study, and is written even if
Snakemake has died meanwhile.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from chanceopt.errors import ChanceoptError
from chanceopt.files import write_text

# Of a longer file only so much is read, and its size: planning must not read gigabytes.
_CHECKED_BYTES = 4 << 20


class Receipt(NamedTuple):
    """What one output was made from."""

    settings: str  # a digest of the job's settings, which hold the hash of its code
    inputs: list[str]  # the checksum of each
    content: str  # the output's own checksum
    code_intact: bool  # false if a source was edited between the plan and the job's end

    @classmethod
    def of(cls, output: Path) -> Receipt | None:
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(_path(output).read_bytes()))
        return None


class PlannedJob(NamedTuple):
    settings: str
    inputs: list[Path]
    outputs: list[Path]

    def is_stale(self, checksum_of: Callable[[Path], str]) -> bool:
        """Whether an output is from other settings, code or inputs. Absent ones do not count."""
        inputs = [checksum_of(path) for path in self.inputs]
        for output in self.outputs:
            receipt, content = Receipt.of(output), checksum_of(output)
            if receipt is None and not content:
                continue
            if receipt is None or receipt.settings != self.settings or not receipt.code_intact:
                return True
            if not _agree([*inputs, content], [*receipt.inputs, receipt.content]):
                return True
        return False


class Manifest(NamedTuple):
    """The settings and code that a run has planned, as its jobs are told them."""

    settings: dict[str, str]  # for each output, the digest of its job's settings
    sources: dict[str, dict[str, str]]  # for each hash of code, the checksums of its files

    @contextmanager
    def making(self, outputs: Sequence[Path], inputs: Sequence[Path], code: str) -> Iterator[None]:
        """Refuse inputs that are not this run's, and leave receipts if the block succeeds."""
        read = [self._checked(path) for path in inputs]
        intact = self._is_intact(code)
        yield
        intact &= self._is_intact(code)
        for output in outputs:
            receipt = Receipt(self.settings[str(output)], read, checksum(output), intact)
            write_text(_path(output), json.dumps(receipt._asdict()))

    def _checked(self, path: Path) -> str:
        """An input's checksum. Raises if a job left over from an earlier run has overwritten it."""
        content, receipt = checksum(path), Receipt.of(path)
        found = receipt and (receipt.settings, receipt.content)
        if str(path) in self.settings and found != (self.settings[str(path)], content):
            raise ChanceoptError(
                f"{path}: is not what this run planned. Did a job of an earlier run overwrite it? "
                "Repeat the command, and it is made again"
            )
        return content

    def _is_intact(self, code: str) -> bool:
        files = self.sources.get(code)
        return files is not None and all(checksum(Path(name)) == files[name] for name in files)


def checksum(path: Path) -> str:
    """A hash of a file's start, with its size. It is empty if the file is absent.

    A directory is not looked into: its job's record stands for it.
    """
    if path.is_dir():
        return "directory"
    try:
        with path.open("rb") as file:
            start = hashlib.sha256(file.read(_CHECKED_BYTES)).hexdigest()[:16]
            return f"{start}-{file.seek(0, os.SEEK_END)}"
    except OSError:
        return ""


def _agree(now: list[str], then: list[str]) -> bool:
    """Whether two lists of checksums match. A file that was deleted to save space still does."""
    if len(now) != len(then):
        return False
    return all(new in ("", old) for new, old in zip(now, then, strict=True))


def _path(output: Path) -> Path:
    return output.with_name(f".{output.name}.receipt")
