"""The directory that `solve` fills: the problem, the certificate or checkpoint, and the result."""

from __future__ import annotations

import json
import tempfile
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from chanceopt.certify import storage
from chanceopt.certify.result import Result, in_user_terms
from chanceopt.display import as_json_data
from chanceopt.errors import InputError, NewerFormatError, StorageError
from chanceopt.files import replacing, write_text
from chanceopt.model import Problem, fingerprint, load, problem_from_json, problem_to_json
from chanceopt.proof.certificate import Certificate

CERTIFICATE = "certificate.h5"
RESULT = "result.json"
PROBLEM_FILE = "problem.yaml"
PROBLEM = "problem.json"
_PROBE = ".chanceopt-probe"  # written at the start, so that a search does not end in a failed write


def saved_problems(folder: Path) -> dict[str, Problem]:
    """The exact problem, and the user's own file if it is there."""
    try:
        text = (folder / PROBLEM).read_text(encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot be read ({error})", file=folder / PROBLEM) from error
    problems = {PROBLEM: problem_from_json(text, str(folder / PROBLEM))}
    if (folder / PROBLEM_FILE).exists():
        problems[PROBLEM_FILE] = load(folder / PROBLEM_FILE)
    return problems


class Directory:
    """The output directory of one search. It never overwrites a problem file of the user's."""

    def __init__(self, folder: Path, problem: Problem, settings: dict[str, Any]) -> None:
        self.path, self._problem, self._settings = folder, problem, settings
        self._fingerprint = fingerprint(problem)
        self._holds_copy = False  # whether problem.yaml is ours to replace
        self._initial_content: bytes | None = None  # its content when the search began
        self._has_saved = False

    @classmethod
    def for_evidence(cls, problem: Problem) -> Directory:
        """A temporary directory, for a search that was given none and has a fault to show."""
        directory = cls(Path(tempfile.mkdtemp(prefix="chanceopt-evidence-")), problem, {})
        directory.prepare()
        return directory

    def prepare(self) -> storage.Saved | None:
        """Check that the directory can be used, and give the checkpoint to resume from, if any.

        What it holds stays until the first `save`, so a run that is refused loses nothing.
        """
        if self.path.exists() and not self.path.is_dir():
            raise InputError("is a file, not a directory", file=self.path, place="out")
        earlier = self._earlier()
        state = earlier.state if earlier else {}
        target = self.path / PROBLEM_FILE
        is_source = Path(self._problem.source or "").resolve() == target.resolve()
        self._holds_copy = bool(state.get("holds_copy")) and not is_source
        self._initial_content = _content(target)
        if target.exists() and not self._holds_copy and not self._states_problem(target):
            cause, fix = "states another problem, and would be lost", "Choose another directory"
            raise InputError(cause, file=target, fix=fix)
        write_text(self.path / _PROBE, "")
        self._remove(_PROBE)
        if not isinstance(earlier, storage.Saved) or state["finished"]:
            return None
        is_same = (earlier.fingerprint, state["settings"]) == (self._fingerprint, self._settings)
        return earlier if is_same else None

    def save(self, certificate: Certificate, search: dict[str, Any], *, finished: bool) -> None:
        """Write the certificate, and what resuming needs unless the search is finished."""
        if not self._has_saved:
            self._place_problem_file()
            write_text(self.path / PROBLEM, problem_to_json(self._problem))
            self._remove(RESULT)
            self._has_saved = True
        state = {"settings": self._settings, "finished": finished, "holds_copy": self._holds_copy}
        if not finished:
            state["search"] = search
        saved = storage.Saved(self._fingerprint, certificate, state)
        bracket = in_user_terms(self._problem.statement, certificate.least, certificate.achieved)
        storage.write(self.path / CERTIFICATE, saved, bracket)

    def save_result(self, result: Result) -> None:
        data = as_json_data(asdict(result))
        write_text(self.path / RESULT, json.dumps(data, indent=1, ensure_ascii=False) + "\n")

    def _earlier(self) -> storage.Saved | storage.SavedVersion1 | None:
        """The certificate that is there. A damaged one gets a warning, and counts as none."""
        if not (self.path / CERTIFICATE).exists():
            return None
        try:
            return storage.read(self.path / CERTIFICATE)
        except NewerFormatError:
            raise
        except InputError as error:
            warnings.warn(f"{error.file}: {error.cause}. The search starts afresh.", stacklevel=2)
            return None

    def _place_problem_file(self) -> None:
        """Put a copy of the user's file here, in place of an earlier copy."""
        target = self.path / PROBLEM_FILE
        self._holds_copy &= _content(target) == self._initial_content
        if self._states_problem(target):
            return
        if target.exists() and not self._holds_copy:  # the user has edited it during the search
            return
        self._remove(PROBLEM_FILE)
        self._holds_copy = False
        # A copy would not find the files that it names. Their data are in problem.json.
        source = None if self._problem.data_files else self._problem.source
        if source and self._states_problem(Path(source)):
            with replacing(target) as temporary:
                temporary.write_bytes(Path(source).read_bytes())
            self._holds_copy = True

    def _states_problem(self, path: Path) -> bool:
        with suppress(InputError, OSError):
            return path.is_file() and fingerprint(load(path)) == self._fingerprint
        return False

    def _remove(self, name: str) -> None:
        try:
            (self.path / name).unlink(missing_ok=True)
        except OSError as error:
            cause = f"cannot be replaced: {error.strerror}"
            raise StorageError(f"{self.path / name}: {cause}") from error


def _content(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None
