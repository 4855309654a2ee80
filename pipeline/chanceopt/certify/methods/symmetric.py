"""`quantiles` for a value that is linear in symmetric, log-concave sources, as a portfolio's is.

The value is a₀ + a·t, and it is nonnegative with the level's probability if a₀ ≥ ρ(a), where ρ is
the quantile of a·t. The best point for a cut is where the margin a₀ − ρ(a) is highest on the box's
polytope. A smooth local search finds it.
"""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.fourier import SumQuantile
from chanceopt.certify.job import BoxJob, Memo, Method, with_chance
from chanceopt.certify.methods.normal import coefficients_at, is_linear, is_linear_normal
from chanceopt.certify.resolutions import convolution_work
from chanceopt.certify.result import MethodName
from chanceopt.certify.scales import TINY, scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.model.law import Shape
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Subject
from chanceopt.proof.quantiles import SymmetricPoint, linear_form
from chanceopt.proof.sources import is_symmetric_log_concave
from chanceopt.proof.task import Task
from chanceopt.workers import poll

_FEWEST_SOURCES = 3  # with fewer, cells do as well
_SEARCH_OPTIONS = {"maxiter": 150, "ftol": 1e-12}  # of SLSQP
_CUT_SLACK = 1e-9  # so that two opposite cuts, as of an equality, leave the search room
_BINS = (1024, 2048, 4096, 8192, 16384, 32768)
_ERROR_OF_ONE_BIN = 250.0  # with n bins a quantile is off by this/n² standard deviations
_REACH, _TABLE_BITS = 6.0, 15
_SHORTEST_DIRECTION = 0.6  # of its step: a step back from there would reach about as far beyond 0
_MOST_VISITS = 4  # each finds a better decision, and so raises the level
_USEFUL_GAIN = 0.25  # a decision that would add this share to the margin is tried before any cut
_SPENT_MARGIN = 0.8  # the share of the margin that pays for the errors of the difference quotients

_VISITS: Memo[int] = Memo()


class LinearSymmetric(Method):
    """Cuts with a subgradient of the quantile, which is a norm of the coefficients."""

    name, is_quick, rank = MethodName.QUANTILES, False, 5

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        if not 0.5 < job.level(requirement) < 1 or job.context.incumbent is None:
            return []
        task, members = job.task, job.task.requirements[requirement].members
        return [(i,) for i in with_chance(task, requirement) if _suits(task, members[i])]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        search = _MarginSearch(job, subject)
        point, margin = search.highest(allowance=0.0)
        # A better incumbent raises the level, which leaves more room for the cut's errors.
        gain = margin - search.margin_at_incumbent()
        if margin >= 0 or gain > _USEFUL_GAIN * -margin:
            visits = _VISITS.get(job, None, 0) + 1
            _VISITS.set(job, None, visits)
            job.wants_revisit = visits <= _MOST_VISITS
        if margin < 0 and not job.wants_revisit:
            # The cut still closes the box if each entry of its subgradient is off by this much.
            allowance = _SPENT_MARGIN * -margin / np.abs(search.slopes_at(point)).sum()
            self._add_cuts(job, subject, search, allowance)
        if not job.is_closed:
            job.candidates.append(point)

    def _add_cuts(
        self, job: BoxJob, subject: Subject, search: _MarginSearch, allowance: float
    ) -> None:
        """Cut with difference quotients whose errors stay within the allowance."""
        variances = search.quantile.variances
        direction = search.slopes_at(search.highest(allowance)[0])
        # The quantile's slope grows with the coefficient by about variance/spread.
        steps = allowance * np.sqrt(direction**2 @ variances) / variances
        direction = np.copysign(np.abs(direction) + steps / 2, direction)
        steps[np.abs(direction) < _SHORTEST_DIRECTION * steps] = 0.0
        # A quantile's error falls as the square of the bins, and is divided by a step.
        spread = np.sqrt(direction**2 @ variances)
        least_squared_bins = _ERROR_OF_ONE_BIN * spread / (allowance * steps.max(initial=TINY))
        enough = [bins for bins in _BINS if bins**2 >= least_squared_bins]
        for bins in enough[:2] or _BINS[-1:]:
            resolution = Resolution(_REACH, _TABLE_BITS, bins)
            job.add(SymmetricPoint(subject, direction, steps, resolution), self.name)
            job.update()
            job.work += convolution_work(len(steps) * len(steps).bit_length(), bins)
            if job.is_closed:
                return


def _suits(task: Task, member: Node) -> bool:
    """Whether the member is bilinear in the decisions and in such sources, not all normal."""
    laws = task.laws_of(member)
    return (
        len(laws) >= _FEWEST_SOURCES
        and all(map(is_symmetric_log_concave, laws))
        and is_linear(member)
        and not is_linear_normal(task, member)
        and any(each.decisions for each in linear_form(member.args[0]).slopes.values())
        and linear_in_decisions(member.args[0]) is not None
    )


class _MarginSearch:
    """The margin as a function of u, for the decisions centre + radius·u of the job's box."""

    def __init__(self, job: BoxJob, subject: Subject) -> None:
        self._job, self._scale = job, scale_of(job.box)
        self._value = value = subject.value(job.task)
        centre, radius = self._scale
        # The coefficients (a₀, a) are origin + gradients·u.
        self._origin = coefficients_at(value, centre)
        moved = (coefficients_at(value, centre + step) for step in np.diag(radius))
        self._gradients = np.array([each - self._origin for each in moved]).T
        laws = [job.task.sources[index].law for index in linear_form(value).slopes]
        shapes = [law for law in laws if isinstance(law, Shape)]  # which they all are
        self.quantile = SumQuantile(shapes, subject.level(job.task))

    def slopes_at(self, point: Floats) -> Floats:
        """The coefficients a of the sources, at a decision."""
        return (self._origin + self._gradients @ self._scaled(point))[1:]

    def margin_at_incumbent(self) -> float:
        """a₀ − ρ(a) at the best decision so far."""
        assert self._job.context.incumbent is not None
        coefficients = coefficients_at(self._value, self._job.context.incumbent)
        return float(coefficients[0] - self.quantile(coefficients[1:])[0])

    def highest(self, allowance: float) -> tuple[Floats, float]:
        """The point with the greatest a₀ + allowance·Σ|aᵢ| − ρ(a), and that value."""
        from scipy.optimize import minimize

        job = self._job
        assert job.context.incumbent is not None
        start = np.clip(job.context.incumbent, job.box.low, job.box.high)
        unit = float(np.sqrt(self.slopes_at(start) ** 2 @ self.quantile.variances)) or 1.0

        def negated_margin(u: Floats) -> tuple[float, Floats]:
            poll()
            coefficients = self._origin + self._gradients @ u
            offset, slopes = coefficients[0], coefficients[1:]
            quantile, gradient = self.quantile(slopes)
            margin = offset + allowance * np.abs(slopes).sum() - quantile
            weights = np.append(1.0, allowance * np.sign(slopes) - gradient)
            return -margin / unit, -(weights @ self._gradients) / unit

        offsets, rows = self._polytope()
        found = minimize(
            negated_margin,
            self._scaled(start),
            jac=True,
            method="SLSQP",
            bounds=self._scaled(job.box.ranges.T).T,
            constraints={
                "type": "ineq",
                "fun": lambda u: offsets + rows @ u,
                "jac": lambda _: rows,
            },
            options=_SEARCH_OPTIONS,
        )
        job.work += SETTINGS.work_of_local_search
        return self._scale.centre + self._scale.radius * found.x, -float(found.fun) * unit

    def _scaled(self, point: Floats) -> Floats:
        return (point - self._scale.centre) / self._scale.unit

    def _polytope(self) -> tuple[Floats, Floats]:
        """The cuts without chance, with θ at the cutoff, as offsets + rows·u ≥ 0."""
        job, centre, unit = self._job, self._scale.centre, self._scale.unit
        cuts = [each.cut for each in job.pool if each.method is None]
        planes = np.array([cut.plane for cut in cuts]).reshape(len(cuts), len(unit) + 1)
        theta = np.array([cut.weight and cut.weight * job.context.cutoff for cut in cuts])
        sizes = np.abs(planes[:, 1:] * unit).max(axis=1) + TINY
        offsets = (planes[:, 0] + planes[:, 1:] @ centre + theta) / sizes + _CUT_SLACK
        return offsets, planes[:, 1:] * unit / sizes[:, None]
