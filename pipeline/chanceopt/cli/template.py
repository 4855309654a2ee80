"""The study that `init` writes."""

from pathlib import Path

from chanceopt.errors import InputError
from chanceopt.experiments import snakefile
from chanceopt.files import replacing

_STUDY = ("config/config.yaml", "config/problems", "config/profiles")
_WHOLE_WORKFLOW = ("Snakefile", "config", "workflow_scripts")
_SHORT_SNAKEFILE = b"""\
# A chanceopt study. config/config.yaml says what to compute. The rules are the installed ones.
from chanceopt.experiments import snakefile


include: snakefile()


rule _default:
    default_target: True
    input:
        rules.all.input,
"""


def write_workflow(directory: Path, copy_rules: bool = False) -> int:
    """Write a study's missing files into `directory`, and count them.

    With `copy_rules` it gets its own rules and scripts, and otherwise uses the installed ones.
    If a file is there and differs from ours, nothing is written.
    """
    files = _installed(_WHOLE_WORKFLOW if copy_rules else _STUDY)
    files.setdefault(Path("Snakefile"), _SHORT_SNAKEFILE)
    contents = {directory / name: content for name, content in files.items()}
    for path, content in contents.items():
        _refuse_to_overwrite(path, content)
    missing = [path for path in contents if not path.exists()]
    for path in missing:
        with replacing(path) as temporary:
            temporary.write_bytes(contents[path])
    return len(missing)


def _installed(parts: tuple[str, ...]) -> dict[Path, bytes]:
    """The contents of the installed workflow's files under `parts`, by their relative paths."""
    root = Path(snakefile()).parent
    paths = [path for part in parts for path in (root / part, *(root / part).rglob("*"))]
    names = sorted(path.relative_to(root) for path in paths if path.is_file())
    return {name: (root / name).read_bytes() for name in names if not _is_hidden_or_cache(name)}


def _is_hidden_or_cache(name: Path) -> bool:
    return any(step.startswith((".", "__pycache__")) for step in name.parts)


def _refuse_to_overwrite(path: Path, content: bytes) -> None:
    fix = "Nothing was written. Choose another directory, or move it away"
    is_ours = path.is_file() and path.read_bytes() == content
    if (path.exists() or path.is_symlink()) and not is_ours:
        raise InputError("exists already, and init overwrites nothing", file=path, fix=fix)
    for parent in path.parents:
        if parent.exists() and not parent.is_dir():
            raise InputError("is a file, and a directory is needed", file=parent, fix=fix)
