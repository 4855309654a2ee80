"""The copy of the workflow that `init` writes."""

from pathlib import Path

from chanceopt.errors import ChanceoptError, InputError
from chanceopt.files import replacing

_PARTS = ("Snakefile", "config", "workflow_scripts")
_PACKAGE = Path(__file__).resolve().parents[1]


def write_workflow(directory: Path) -> int:
    """Write the files that are missing and count them. If any other differs from ours, write nothing."""
    contents = {directory / name: content for name, content in _template().items()}
    for path, content in contents.items():
        _check_free(path, content)
    missing = [path for path in contents if not path.exists()]
    for path in missing:
        with replacing(path) as temporary:
            temporary.write_bytes(contents[path])
    return len(missing)


def _template() -> dict[Path, bytes]:
    """A wheel carries the workflow inside the package. An editable install finds it in the checkout."""
    for root in (_PACKAGE / "template", _PACKAGE.parents[1]):
        if all((root / part).exists() for part in _PARTS):
            paths = (path.relative_to(root) for part in _PARTS for path in (root / part, *(root / part).rglob("*")))
            wanted = (path for path in paths if not any(step.startswith((".", "__pycache__")) for step in path.parts))
            return {path: (root / path).read_bytes() for path in sorted(wanted) if (root / path).is_file()}
    raise ChanceoptError("this installation holds no workflow. Install chanceopt again")


def _check_free(path: Path, content: bytes) -> None:
    fix = "Nothing was written. Choose another directory, or move it away"
    if (path.exists() or path.is_symlink()) and not (path.is_file() and path.read_bytes() == content):
        raise InputError("exists already, and init overwrites nothing", file=path, fix=fix)
    for parent in path.parents:
        if parent.exists() and not parent.is_dir():
            raise InputError("is a file, and a directory is needed", file=parent, fix=fix)
