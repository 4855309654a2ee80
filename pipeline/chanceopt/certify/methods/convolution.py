"""`convolution`: cells, after independent terms and factors have been joined into one source."""

from __future__ import annotations

from chanceopt.certify.job import BoxJob, with_chance
from chanceopt.certify.methods.integration import Integration, dimensions_on
from chanceopt.certify.resolutions import EventDimensions
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS


class ConvolvedCells(Integration):
    """Integration with convolutions."""

    name, rank, first_bins = MethodName.CONVOLUTION, 20, SETTINGS.fewest_bins

    def applies(self, job: BoxJob, requirement: int) -> bool:
        subject = job.subject(requirement, with_chance(job.task, requirement))
        dimensions = dimensions_on(job, subject, subject.event(job.task))
        return dimensions.convolved_axes < dimensions.axes

    def suits(self, job: BoxJob, dimensions: EventDimensions) -> bool:
        return MethodName.CELLS not in job.context.methods or dimensions.favours_convolution


METHODS = [ConvolvedCells()]
