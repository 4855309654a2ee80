"""A first-order solver's state on disk.

A key ties the file to the program, the settings and the code that it came from.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.errors import InputError
from chanceopt.files import read_hdf5, write_hdf5
from chanceopt.sdp.program import SDP
from chanceopt.sdp.solver import Settings

_KIND = "solver checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    """The file for one solve's state, and the digest that tells that solve from any other."""

    path: Path
    key: str

    @classmethod
    def of(cls, path: Path, solver: str, sdp: SDP, settings: Settings) -> Checkpoint:
        """The checkpoint of this solve.

        Time, threads and memory are not in the key. A retry has more, and they change no number.
        """
        options = sorted((name, float(value)) for name, value in settings.options.items())
        described = repr((solver, settings.tolerance, settings.max_iterations, options)).encode()
        folder = Path(__file__).parent
        sources = sorted([*folder.glob("*.py"), *folder.glob("fast/*.py")])
        code = [source.read_bytes() for source in sources]
        return cls(Path(path), _digest([described, *code, *_arrays(sdp)]))

    def save(self, state: Mapping[str, Any]) -> None:
        with write_hdf5(self.path, _KIND) as file:
            file.attrs["key"], file.attrs["checksum"] = self.key, _checksum(state)
            for name, value in state.items():
                file[name] = value

    def load(self) -> tuple[dict[str, Any] | None, str]:
        """The saved state if there is one to use, and a note on a file that is not."""
        if not self.path.exists():
            return None, ""
        ignored = f"ignored the checkpoint {self.path}, which is"
        try:
            with read_hdf5(self.path, _KIND) as file:
                if file.attrs["key"] != self.key:
                    return None, f"{ignored} of another program, settings or release"
                state = {name: _plain(file[name][()]) for name in file}
                if file.attrs["checksum"] == _checksum(state):
                    return state, ""
        except (InputError, ValueError, TypeError, AttributeError, MemoryError):
            pass  # damage can surface as any of these
        return None, f"{ignored} damaged or of another format"

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def _plain(value: Any) -> Any:
    """Make a scalar Python's, as one of NumPy's would raise single-precision arrays to double."""
    return value.item() if value.ndim == 0 else value


def _checksum(state: Mapping[str, Any]) -> str:
    return _digest(
        part for name in sorted(state) for part in (name.encode(), np.asarray(state[name]))
    )


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else part.tobytes()
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()


def _arrays(sdp: SDP) -> Iterator[np.ndarray]:
    """The program's numbers, in a form that does not depend on how SciPy stores them."""
    yield from (sdp.cost, np.zeros(0) if sdp.magnitudes is None else sdp.magnitudes)
    yield from (block.constant for block in sdp.blocks)
    yield from (sdp.inequalities.constant, sdp.equalities.constant)
    matrices = [matrix for block in sdp.blocks for matrix in (block.pattern, block.weights)]
    for matrix in (*matrices, sdp.inequalities.coefficients, sdp.equalities.coefficients):
        canonical = matrix.sorted_indices()
        yield canonical.data
        yield from (canonical.indices.astype(np.int64), canonical.indptr.astype(np.int64))
