"""`convolution`: cells, after independent terms and factors have been joined into one source."""

from __future__ import annotations

from chanceopt.certify.job import BoxJob, with_chance
from chanceopt.certify.methods.integration import Integration, dimensions_on
from chanceopt.certify.refining import EventDimensions
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS


class ConvolvedCells(Integration):
    name, rank, first_bins = MethodName.CONVOLUTION, 20, SETTINGS.bins[0]

    def applies(self, job: BoxJob, requirement: int) -> bool:
        subject = job.subject(requirement, with_chance(job.task, requirement))
        shape = dimensions_on(job, subject, subject.event(job.task))
        return shape.convolved_axes < shape.axes

    def suits(self, job: BoxJob, shape: EventDimensions) -> bool:
        return MethodName.CELLS not in job.aim.methods or shape.favours_convolution


METHODS = [ConvolvedCells()]
