"""`quantiles` for a value that is linear in symmetric, log-concave sources, as a portfolio's is.

The best point for the cut is where the comparison's quantile is highest on the box's polytope.
It is found by a smooth local search, with quantiles from characteristic functions.
"""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import BoxJob, Method, with_chance
from chanceopt.certify.linear import frame_of
from chanceopt.certify.methods.normal import coefficients_at, is_linear, is_linear_normal
from chanceopt.certify.refining import convolution_work
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, indices
from chanceopt.expression.forms import linear_in_decisions
from chanceopt.model.law import Shape
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import Subject
from chanceopt.proof.quantiles import SymmetricPoint, linear_form
from chanceopt.proof.sources import is_symmetric_log_concave
from chanceopt.workers import poll

_FEWEST_SOURCES = 3  # with fewer, cells do as well
_FREQUENCIES = 400
_WINDOW = 9.0  # standard deviations of the sum on either side, within one period
_SAMPLE = 512  # evenly spread quantiles that stand for one law
_SEARCH_STEPS = 150
_BINS = (1024, 2048, 4096, 8192, 16384, 32768)
_ERROR_OF_ONE_BIN = 250.0  # of a quantile, in standard deviations: what is seen at n bins, times n²
_RESOLUTION = (6.0, 15)
_BISECTIONS = 45  # of the window, which leaves a few rounding errors
_SHORTEST_DIRECTION = 0.6  # of its step: a step back from there would reach about as far beyond 0
_MOST_VISITS = 4  # each finds a better decision, and so raises the level
_SPENT_MARGIN = 0.8  # the share of the margin that pays for the errors of the difference quotients


class LinearSymmetric(Method):
    name, is_quick, rank = MethodName.QUANTILES, False, 5

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        task = job.task
        if not 0.5 < job.subject(requirement, ()).level(task) < 1 or job.aim.point is None:
            return []

        def suits(member: Node) -> bool:
            laws = [task.sources[index].law for index in indices(member.sources)]
            return (
                len(laws) >= _FEWEST_SOURCES
                and all(map(is_symmetric_log_concave, laws))
                and is_linear(member)
                and not is_linear_normal(task, member)
                and any(each.decisions for each in linear_form(member.args[0])[1].values())
                and linear_in_decisions(member.args[0]) is not None
            )

        members = task.requirements[requirement].members
        return [(index,) for index in with_chance(task, requirement) if suits(members[index])]

    def bound(self, job: BoxJob, subject: Subject) -> None:
        search = _QuantileSearch(job, subject)
        point, margin = search.highest(0.0)
        if margin >= 0:
            job.candidates.append(point)
            visits = job.notes[self.name, "visits"] = job.notes.get((self.name, "visits"), 0) + 1
            job.wants_revisit = visits <= _MOST_VISITS
            return
        # Raising each coefficient's worth by the allowance leaves room for errors of that size.
        allowance = _SPENT_MARGIN * -margin / np.abs(search.coefficients(point)[1:]).sum()
        direction = search.coefficients(search.highest(allowance)[0])[1:]
        # The quantile's slope grows with the coefficient by about variance/spread.
        steps = allowance * np.sqrt(direction**2 @ search.variances) / search.variances
        direction = np.copysign(np.abs(direction) + steps / 2, direction)
        steps[np.abs(direction) < _SHORTEST_DIRECTION * steps] = 0.0
        # A quantile's error falls as the square of the bins. Over a step, it must stay within the
        # allowance.
        spread = np.sqrt(direction**2 @ search.variances)
        wanted = _ERROR_OF_ONE_BIN * spread / (allowance * steps.max(initial=1e-300))
        for bins in [each for each in _BINS if each**2 >= wanted][:2] or _BINS[-1:]:
            job.add(
                SymmetricPoint(subject, direction, steps, Resolution(*_RESOLUTION, bins)), self.name
            )
            job.update()
            job.work += convolution_work(len(steps) * len(steps).bit_length(), bins)
            if job.is_closed:
                return
        job.candidates.append(point)


class _QuantileSearch:
    def __init__(self, job: BoxJob, subject: Subject) -> None:
        self._job, self._level = job, subject.level(job.task)
        value = subject.value(job.task)
        self._centre, self._radius = frame_of(job.box)
        self._origin = coefficients_at(value, self._centre)
        moved = (self._centre + step for step in np.diag(self._radius))
        self._slopes = np.array([coefficients_at(value, each) - self._origin for each in moved]).T
        levels = (np.arange(_SAMPLE // 2) + 0.5) / _SAMPLE
        laws = [job.task.sources[index].law for index in linear_form(value)[1]]
        halves = {law: law.quantile(levels) for law in set(laws) if isinstance(law, Shape)}
        self._laws = [halves[law] for law in laws]  # type: ignore[index]
        self.variances = np.array([np.mean(each**2) for each in self._laws])
        # Each law's characteristic function and its slope, on one grid of arguments.
        self._grid = np.linspace(0, _FREQUENCIES * np.pi / _WINDOW, 20 * _FREQUENCIES)
        tables = {}
        for law, half in halves.items():
            scaled = half / np.sqrt(np.mean(half**2))
            angles = np.outer(self._grid, scaled)
            tables[law] = np.cos(angles).mean(axis=1), -(np.sin(angles) * scaled).mean(axis=1)
        self._tables = [tables[law] for law in laws]  # type: ignore[index]

    def coefficients(self, point: Floats) -> Floats:
        return self._origin + self._slopes @ (
            (point - self._centre) / np.maximum(self._radius, 1e-300)
        )

    def highest(self, allowance: float) -> tuple[Floats, float]:
        """The point with the greatest a₀ + allowance·Σ|aᵢ| − ρ(a), and that value."""
        from scipy.optimize import minimize

        job, radius = self._job, np.maximum(self._radius, 1e-300)
        start = np.clip(job.aim.point, job.box.low, job.box.high)  # type: ignore[arg-type]
        unit = float(np.sqrt(self.coefficients(start)[1:] ** 2 @ self.variances)) or 1.0

        def shortfall(u: Floats) -> tuple[float, Floats]:
            poll()
            values = self._origin + self._slopes @ u
            quantile, gradient = self._quantile(values[1:])
            weights = np.append(1.0, allowance * np.sign(values[1:]) - gradient)
            margin = values[0] + allowance * np.abs(values[1:]).sum() - quantile
            return -margin / unit, -(weights @ self._slopes) / unit

        cuts = [each.cut for each in job.findings if each.method is None]
        planes = np.array([cut.plane for cut in cuts]).reshape(len(cuts), len(radius) + 1)
        theta = np.array([cut.weight and cut.weight * job.aim.target for cut in cuts])
        sizes = np.abs(planes[:, 1:] * radius).max(axis=1) + 1e-300
        offsets = (planes[:, 0] + planes[:, 1:] @ self._centre + theta) / sizes + 1e-9
        slopes = planes[:, 1:] * radius / sizes[:, None]
        found = minimize(
            shortfall,
            (start - self._centre) / radius,
            jac=True,
            method="SLSQP",
            bounds=(job.box.ranges - self._centre[:, None]) / radius[:, None],
            constraints={
                "type": "ineq",
                "fun": lambda u: offsets + slopes @ u,
                "jac": lambda _: slopes,
            },
            options={"maxiter": _SEARCH_STEPS, "ftol": 1e-12},
        )
        job.work += SETTINGS.work_of_local_search
        return self._centre + self._radius * found.x, -float(found.fun) * unit

    def _quantile(self, coefficients: Floats) -> tuple[float, Floats]:
        """ρ and its gradient, from the Fourier series of the standardised sum's CDF."""
        deviations = np.sqrt(self.variances)
        spread = float(np.linalg.norm(coefficients * deviations)) or 1e-300
        shares = np.abs(coefficients) * deviations / spread
        orders = np.arange(1, _FREQUENCIES + 1)
        omega = orders * np.pi / _WINDOW
        pairs = list(zip(shares, self._tables, strict=True))
        factors = np.array(
            [np.interp(share * omega, self._grid, table[0]) for share, table in pairs]
        )
        slopes = np.array(
            [np.interp(share * omega, self._grid, table[1]) for share, table in pairs]
        )
        whole = factors.prod(axis=0) * np.sinc(orders / _FREQUENCIES)  # damped, against ringing
        low, high = 0.0, _WINDOW
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            cdf = 0.5 + middle / (2 * _WINDOW) + whole @ (np.sin(omega * middle) / (np.pi * orders))
            low, high = (middle, high) if cdf < self._level else (low, middle)
        density = (0.5 + whole @ np.cos(omega * low)) / _WINDOW
        ratios = slopes / np.where(np.abs(factors) > 1e-12, factors, 1e-12)
        gradient = -(ratios * whole) @ np.sin(omega * low) / (_WINDOW * max(density, 1e-12))
        return low * spread, gradient * deviations * np.sign(coefficients)
