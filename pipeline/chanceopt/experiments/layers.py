"""Merge the config from its layers, and trace an error in it back to a file and a line.

As in Snakemake, the layers are config/config.yaml, then each --configfile, then --config.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from chanceopt.documents import Item, read_yaml, suggestion
from chanceopt.errors import InputError
from chanceopt.experiments.internals import Workflow

M = TypeVar("M", bound=BaseModel)
Keys = tuple[str | int, ...]

DEFAULT_CONFIG = "config/config.yaml"

# `--config configfile=PATH` names a file that only we read. Snakemake itself reads a --configfile,
# before any Snakefile, and fails on one that is not UTF-8.
_FILE_KEY = "configfile"

_COMMA = "Write a decimal with a point, and a list in brackets"
_LONGEST_QUOTE = 60  # characters of a bad value, in its message


class Layer(NamedTuple):
    source: str
    data: dict[str, Any]
    document: Item | None = None

    @classmethod
    def read(cls, path: Path) -> Layer:
        document = read_yaml(path)
        if not isinstance(document.value, dict):
            raise InputError("must hold keys such as 'problems:'", file=path, line=document.line)
        return cls(short(path), document.plain(), document)


class Layers:
    """The merged data, and the way back from a key to the file and line that gave it."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers = layers
        merged = reduce(_merged, [each.data for each in layers])
        self.data = {key.lower(): value for key, value in merged.items()}

    @classmethod
    def of(cls, workflow: Workflow, folders: Sequence[Path]) -> Layers:
        """The config that Snakemake was given, over the first default config in `folders`.

        The files are read again, since Snakemake's reader takes 1e-3 for text.
        """
        given = _typed(workflow.overrides)
        if workflow.module:
            layers = [Layer(f"the config of module {workflow.module}", given)]
            replaces_default = _spelling(given, "problems") in given
        else:
            folders = [Path(), *folders]
            named = given.pop(_spelling(given, _FILE_KEY), None) or []
            more = [Path(str(name)) for name in (named if isinstance(named, list) else [named])]
            layers = [Layer.read(path) for path in (*workflow.configfiles, *more)]
            layers += [Layer("--config", given)] if given else []
            replaces_default = workflow.replaces_config
        defaults = [folder / DEFAULT_CONFIG for folder in folders]
        default = next((path for path in defaults if path.exists()), None)
        if not layers or (default and not replaces_default):
            layers.insert(0, Layer.read(default or defaults[-1]))
        return cls(layers)

    def validate(self, model: type[M], key: str | None = None) -> M:
        """Validate the section under `key`, or with no key the model's own top-level keys."""
        own = {name: value for name, value in self.data.items() if name in model.model_fields}
        data = own if key is None else self.data.get(key)
        try:
            return model.model_validate({} if data is None else data)
        except ValidationError as invalid:
            # An unknown key comes first, since a misspelt one also causes a missing one.
            first = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
            keys = (*([key] if key else []), *(step for step in first["loc"] if step != "[key]"))
            raise self.error(keys, *_explained(first, model)) from None

    def unknown_keys(self, known: Collection[str], only_near_misses: bool) -> Iterator[InputError]:
        for key in self.data:
            if key not in known and (suggestion(key, known) or not only_near_misses):
                yield self.error((key,), "unknown key", _key_hint(key, sorted(known)))

    def origin(self, keys: Keys) -> Layer:
        """The layer that gave this key: the last of those that hold most of its path."""
        return max(reversed(self.layers), key=lambda layer: len(_present_steps(layer.data, keys)))

    def place(self, keys: Keys) -> str:
        """A path of keys as a user would write it, such as `problems.beam.runs[0]`."""
        steps = _present_steps(self.data, keys)
        steps += [step for step in keys[len(steps) :] if isinstance(step, str)]
        parts = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
        return "".join(parts).removeprefix(".")

    def error(self, keys: Keys, cause: str, fix: str | None = None) -> InputError:
        layer = self.origin(keys)
        line = layer.document.line_of(keys) if layer.document else None
        return InputError(cause, file=layer.source, line=line, place=self.place(keys), fix=fix)


def short(path: Path) -> str:
    """The path as text, relative to the working directory if it lies within that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _spelling(data: Mapping[str, Any], key: str) -> str:
    """The key in the letter case in which `data` has it."""
    return key if key in data else next((each for each in data if each.lower() == key.lower()), key)


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Merge two configs as Snakemake does: mappings key by key, and all else by replacing it."""
    merged = dict(below)
    for written, value in above.items():
        key = _spelling(below, written)
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both else value
    return merged


def _typed(value: Any) -> Any:
    """Read numbers and null in a --config value, whose nested parts Snakemake leaves as text."""
    if isinstance(value, Mapping):
        return {str(key): _typed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_typed(each) for each in value]
    return Item(str(value)).plain() if isinstance(value, str | Path) else value


def _present_steps(data: Any, keys: Keys) -> list[str | int]:
    """The longest start of the path `keys` that exists in `data`."""
    steps: list[str | int] = []
    for step in keys:
        if isinstance(data, dict) and (key := _spelling(data, str(step))) in data:
            data = data[key]
        elif isinstance(data, list) and isinstance(step, int) and step < len(data):
            data = data[step]
        else:
            break
        steps.append(step)
    return steps


def _explained(error: Mapping[str, Any], model: type[BaseModel]) -> tuple[str, str | None]:
    """One of Pydantic's errors as a cause and a fix, in the words of our other messages."""
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        *parents, key = error["loc"]
        return "unknown key", _key_hint(str(key), _model_at(model, tuple(parents)).model_fields)
    if kind == "value_error":
        return str(error["ctx"]["error"]), None
    if kind == "missing":
        return "is missing", None
    if kind == "too_short":
        return "must not be empty", None
    if kind in ("model_type", "dict_type"):
        return f"must hold keys with values, not {_quoted(given)}", None
    # Pydantic says "Input should be a valid integer, got a number with a fractional part".
    demand = re.split(", unable to|, got", error["msg"])[0].replace("Input should be", "must be")
    demand = demand.replace("a valid integer", "an integer").replace("a valid ", "a ")
    has_comma = kind.endswith("_parsing") and "," in str(given)
    return f"{demand}, not {_quoted(given)}", _COMMA if has_comma else None


def _key_hint(key: str, known: Collection[str]) -> str:
    return suggestion(key, known) or f"The keys here are {', '.join(known)}"


def _quoted(value: Any) -> str:
    if isinstance(value, dict):
        return "keys with values"
    return "a list" if isinstance(value, list) else repr(value)[:_LONGEST_QUOTE]


def _model_at(model: type[BaseModel], keys: Keys) -> type[BaseModel]:
    """The model of the section that these keys lead to."""

    def within(annotation: Any) -> type[BaseModel] | None:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(within, get_args(annotation))), None)

    for step in keys:
        if step in model.model_fields:
            model = within(model.model_fields[str(step)].annotation) or model
    return model
