"""OpenTURNS's estimates of a failure probability, from short runs. It is an optional package.

Its models are written here as its users write them, with formulas that it evaluates in C++.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

METHODS = ("FORM", "crude", "FORM + importance", "subset")

_BLOCK = 10_000  # points that are drawn and evaluated at once
_SUBSET_BLOCKS = 3  # for each level
_START = 0.01  # FORM starts this far from the mean, in sd, since some slopes vanish there
_FORM_CALLS = 10_000  # of the margin, after which an optimiser gives up
_LONGEST_MESSAGE = 200  # characters of an exception, in a table's cell


class Model(NamedTuple):
    """A reliability problem, which fails where the formula `margin` is below 0.

    Each law is the name of an OpenTURNS distribution, followed by its parameters.
    """

    margin: str
    laws: list[tuple[Any, ...]]


class PeerRun(NamedTuple):
    """One method's estimate of the failure probability, and what it took."""

    method: str
    estimate: float | None = None
    deviation: float | None = None  # the estimate's standard deviation
    samples: int = 0
    sampling_s: float = 0.0
    fixed_s: float = 0.0  # the time that does not grow with the sample, such as FORM's
    failure: str = ""


def _sum(term: str, first: int, last: int) -> str:
    return " + ".join(term.format(index) for index in range(first, last + 1))


_NORMAL = [("Normal", 0.0, 1.0)]
_ALONG = "(x1 + x2)/sqrt(2)"
_BOWL = "0.1*(x1 - x2)^2"
MODELS = {
    "rp22": Model(f"2.5 + {_BOWL} - {_ALONG}", _NORMAL * 2),
    "rp75": Model("3 - x1*x2", _NORMAL * 2),
    "four_branch": Model(
        f"min(3 + {_BOWL} - abs({_ALONG}), 7/sqrt(2) - abs(x1 - x2))", _NORMAL * 2
    ),
    "rp28": Model("x1*x2 - 146.14", [("Normal", 78064.0, 11710.0), ("Normal", 0.0104, 0.00156)]),
    "rp54": Model(f"{_sum('x{}', 1, 20)} - 8.951", [("Exponential", 1.0)] * 20),
    "paraboloid": Model(f"3.5 + {_sum('x{}^2', 1, 4)} - x5", _NORMAL * 5),
    "rp107": Model(f"5*sqrt(10) - ({_sum('x{}', 1, 10)})", _NORMAL * 10),
    "rp63": Model(f"0.1*({_sum('x{}^2', 2, 100)}) - 4.5 - x1", _NORMAL * 100),
}


def runs(model: Model, seconds: float, seed: int) -> Iterator[PeerRun]:
    """A run of each of the `METHODS` on one thread. A sampling one takes about so many seconds."""
    import openturns as ot

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    law = ot.JointDistribution([getattr(ot, name)(*values) for name, *values in model.laws])
    names = [f"x{index + 1}" for index in range(len(model.laws))]
    margin = ot.CompositeRandomVector(
        ot.SymbolicFunction(names, [model.margin]), ot.RandomVector(law)
    )
    event = ot.ThresholdEvent(margin, ot.Less(), 0.0)

    form, design_point = _form(ot, event, law)
    yield form
    yield _simulated(ot, "crude", event, ot.MonteCarloExperiment(), seconds)
    if design_point is None:
        yield PeerRun("FORM + importance", failure=form.failure)
    else:
        shifted = ot.ImportanceSamplingExperiment(ot.Normal(design_point, [1.0] * len(names)))
        found = _simulated(ot, "FORM + importance", ot.StandardEvent(event), shifted, seconds)
        yield found._replace(fixed_s=form.fixed_s)
    yield _subset(ot, event, seconds)


def _form(ot: Any, event: Any, law: Any) -> tuple[PeerRun, Any]:
    """FORM's estimate, and its design point or None.

    Two optimisers are tried in turn, and only the one that succeeds is timed.
    """
    start, failure = law.getMean() + law.getStandardDeviation() * _START, ""
    for optimiser in (ot.AbdoRackwitz(), ot.Cobyla()):
        began = time.perf_counter()
        optimiser.setStartingPoint(start)
        optimiser.setMaximumCallsNumber(_FORM_CALLS)
        try:
            algorithm = ot.FORM(optimiser, event)
            algorithm.run()
        except (RuntimeError, TypeError) as error:  # its exceptions arrive as these
            failure = _one_line(error)
            continue
        result, spent = algorithm.getResult(), time.perf_counter() - began
        run = PeerRun("FORM", result.getEventProbability(), fixed_s=spent)
        return run, result.getStandardSpaceDesignPoint()
    return PeerRun("FORM", failure=failure), None


def _simulated(ot: Any, method: str, event: Any, experiment: Any, seconds: float) -> PeerRun:
    algorithm = ot.ProbabilitySimulationAlgorithm(event, experiment)
    algorithm.setBlockSize(_BLOCK)
    algorithm.setMaximumOuterSampling(10**9)  # so that only the time limit stops it
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setMaximumTimeDuration(seconds)
    began = time.perf_counter()
    algorithm.run()
    spent, result = time.perf_counter() - began, algorithm.getResult()
    estimate, deviation = result.getProbabilityEstimate(), result.getStandardDeviation()
    return PeerRun(method, estimate, deviation, result.getOuterSampling() * _BLOCK, spent)


def _subset(ot: Any, event: Any, seconds: float) -> PeerRun:
    """The mean of as many runs of subset sampling as fit, with the variance that they report."""
    estimates: list[float] = []
    variances, samples, began = [], 0, time.perf_counter()
    while not estimates or time.perf_counter() - began < seconds:
        algorithm = ot.SubsetSampling(event)
        algorithm.setBlockSize(_BLOCK)
        algorithm.setMaximumOuterSampling(_SUBSET_BLOCKS)
        try:
            algorithm.run()
        except (RuntimeError, TypeError) as error:
            return PeerRun("subset", failure=_one_line(error))
        estimates.append(algorithm.getResult().getProbabilityEstimate())
        variances.append(algorithm.getResult().getVarianceEstimate())
        samples += algorithm.getStepsNumber() * _SUBSET_BLOCKS * _BLOCK
    deviation = math.sqrt(np.mean(variances) / len(estimates))
    return PeerRun(
        "subset", float(np.mean(estimates)), deviation, samples, time.perf_counter() - began
    )


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:_LONGEST_MESSAGE]
