"""The laws and correlations as the author gave them. The graph holds only what they mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class StatedLaw(NamedTuple):
    """A law's name, and its arguments by their parameters' names."""

    name: str
    arguments: Mapping[str, Any]  # numbers, nodes, lists of them, or another law


@dataclass(frozen=True)
class Correlation:
    between: tuple[str, str]
    kind: str  # pearson or spearman
    figure: float  # the correlation coefficient


@dataclass(frozen=True)
class Stated:
    laws: Mapping[str, StatedLaw] = field(default_factory=dict)  # by the variable's name
    correlations: tuple[Correlation, ...] = ()
