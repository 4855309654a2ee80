"""The schema of the workflow's config, as Pydantic models. docs/workflow.md explains each key."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from chanceopt import catalogue
from chanceopt.certify.result import MethodName
from chanceopt.documents import suggestion
from chanceopt.experiments.values import check_values

T = TypeVar("T")

SOLVERS = tuple(catalogue.SOLVERS)
AUTOMATIC = "auto"
LEAST = "least"  # the lowest order that a problem's degrees allow
MOST_ORDER = 100
NAME = r"[A-Za-z][A-Za-z0-9_-]{0,59}"


class Section(BaseModel):
    """A part of the config.

    Keys may have any letter case, an empty one is absent, and an unknown one is refused.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = {name.lower(): name for name in cls.model_fields}
        return {
            known.get(str(key).lower(), key): value
            for key, value in data.items()
            if value is not None
        }


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _number(value: Any) -> Any:
    """Refuse `true`, which Pydantic takes for 1, and read `1e3`, which it refuses as an integer."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+(\.\d*)?[eE]\+?\d{1,2}\s*", value):
        return float(value)
    return value


def _solver(name: str) -> str:
    if name in (*SOLVERS, AUTOMATIC) or re.fullmatch(r"cvxpy-[a-z0-9_]+", name):
        return name
    choices = f"Choose {', '.join(SOLVERS)}, cvxpy-NAME or {AUTOMATIC}"
    fix = f"{question} {choices}" if (question := suggestion(name, SOLVERS)) else choices
    raise ValueError(f"unknown solver '{name}'. {fix}")


def _basis(name: Any) -> str:
    if _lower(name) in list(catalogue.BasisName):
        return _lower(name)
    *others, last = (f"'{each}'" for each in catalogue.BasisName)
    raise ValueError(f"must be {', '.join(others)} or {last}, not '{name}'")


def _order(value: Any) -> int | str:
    if _lower(value) == LEAST:
        return LEAST
    if not re.fullmatch(r"\d{1,3}", str(value)) or not 1 <= int(value) <= MOST_ORDER:
        allowed = f"a whole number from 1 to {MOST_ORDER}, or '{LEAST}'"
        raise ValueError(f"must be {allowed}, not '{value}'")
    return int(value)


def _name(text: str) -> str:
    if not re.fullmatch(NAME, text):
        raise ValueError(
            "becomes a file name, so it must be a letter followed by "
            "up to 59 letters, digits, _ or -"
        )
    return text


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _value_text(value: Any) -> str:
    """A value under `vary`, as the text that `--set` would take."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a number, a constant expression or a list of them")
    return str(value).strip()


def _varied(vary: dict[str, list[str]]) -> dict[str, list[str]]:
    if len(vary) > 1:
        raise ValueError("takes one constant. For another, list the problem again under a new name")
    for values in vary.values():
        check_values(values)
    return vary


Several = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(gt=0)]
Samples = Annotated[Count, Field(le=2**34)]
Name = Annotated[str, AfterValidator(_name)]
SolverName = Annotated[str, BeforeValidator(_lower), AfterValidator(_solver)]
Basis = Annotated[str, BeforeValidator(_basis)]
Stage = Annotated[Literal["relax", "sample", "estimate", "search"], BeforeValidator(_lower)]
Order = Annotated[int | str, BeforeValidator(_order)]
Value = Annotated[str, BeforeValidator(_value_text)]


class SolverSettings(Section):
    tolerance: Positive | None = None
    time_limit: Positive = 3600.0
    max_iterations: Count | None = None
    trace_weight: Annotated[Number, Field(ge=0)] = 0.0
    options: dict[str, Number] = Field(default_factory=dict)


class RunEntry(SolverSettings):
    """An entry of `runs`. It stands for every combination of its solvers, bases and orders."""

    solver: Several[SolverName] = Field(default_factory=lambda: [AUTOMATIC])
    basis: Several[Basis] = Field(default_factory=lambda: ["monomial"])
    order: Several[Order] = Field(default_factory=lambda: [LEAST])  # type: ignore[arg-type]
    dimensions: Several[Annotated[Count, Field(le=500)]] | None = None
    label: Name | None = None


class BracketSettings(Section):
    """The options of `solve`. If neither gap is given, its default holds."""

    gap: Positive | None = None
    relative_gap: Annotated[Positive, Field(le=1)] | None = None
    time_limit: Positive = 600.0
    method: Annotated[MethodName, BeforeValidator(_lower)] | None = None
    threads: Count = 2


class EstimateSettings(Section):
    solver: SolverName = AUTOMATIC
    time_limit: Positive = 3600.0


class SamplingSettings(Section):
    samples: Samples | None = None
    search: Annotated[Literal["climb", "grid"], BeforeValidator(_lower)] = "climb"
    grid_points: Annotated[Whole, Field(ge=2)] = 9


class ProblemEntry(RunEntry):
    """A problem and its table.

    It may hold the keys of a run. These are defaults for its `runs`, or else state its only runs.
    """

    file: str | None = None
    runs: Several[RunEntry] = Field(default_factory=lambda: [RunEntry()])
    in_quick: bool = True
    in_brackets: bool = True
    brackets: BracketSettings = BracketSettings()
    vary: Annotated[dict[str, Several[Value]], AfterValidator(_varied)] = Field(
        default_factory=dict
    )
    estimates: EstimateSettings = EstimateSettings()
    sampling: SamplingSettings = SamplingSettings()

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _has_one_source(self) -> ProblemEntry:
        if (self.file is None) == (self.dimensions is None):
            raise ValueError(
                "needs either 'file', the problem file, or 'dimensions', which generates Example 5"
            )
        if self.vary and self.file is None:
            raise ValueError("needs 'file' for 'vary', which changes a constant of a problem file")
        return self

    @property
    def asks_for_runs(self) -> bool:
        return bool(self.model_fields_set & {"runs", *RunEntry.model_fields})


class CaseEntry(Section):
    """A problem with a value from elsewhere. `kind` says how that value was found."""

    file: str
    published: Number
    kind: str = ""
    source: str = ""
    brackets: BracketSettings = BracketSettings()


class CaseSettings(Section):
    brackets: BracketSettings = BracketSettings()
    problems: dict[Name, CaseEntry | None] = Field(default_factory=dict)


class QuickSettings(Section):
    samples: Samples = 2**18


class JobSettings(Section):
    retries: Annotated[Whole, Field(ge=0, le=10)] = 2
    grace: Positive = 120.0
    max_memory_mb: Count | None = None
    max_threads: Count = 8
    submit: Annotated[list[Stage], BeforeValidator(_listed)] = Field(default_factory=list)


class Config(Section):
    seed: Annotated[Whole, Field(ge=0)] = 0
    problems: dict[Name, ProblemEntry | None] = Field(default_factory=dict)
    solvers: dict[SolverName, SolverSettings | None] = Field(default_factory=dict)
    estimates: EstimateSettings = EstimateSettings()
    sampling: SamplingSettings = SamplingSettings()
    brackets: BracketSettings = BracketSettings()
    cases: CaseSettings = CaseSettings()
    quick: QuickSettings = QuickSettings()
    jobs: JobSettings = JobSettings()


S = TypeVar("S", bound=Section)


def overlaid(kind: type[S], *layers: Section | None) -> S:
    """A `kind` of section from the keys that the layers set. A later layer wins.

    Mappings, which are a solver's options, are merged key by key.
    """
    stated: dict[str, Any] = {}
    for layer in filter(None, layers):
        for name in layer.model_fields_set & kind.model_fields.keys():
            value = getattr(layer, name)
            stated[name] = {**stated.get(name, {}), **value} if isinstance(value, dict) else value
    return kind.model_construct(**stated)


def bracket_settings(general: BracketSettings, own: BracketSettings) -> BracketSettings:
    """Merge a problem's `own` settings over the `general` ones. Either own gap replaces both."""
    merged = overlaid(BracketSettings, general, own)
    if own.gap is None and own.relative_gap is None:
        return merged
    return merged.model_copy(update={"gap": own.gap, "relative_gap": own.relative_gap})
