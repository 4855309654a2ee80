"""The bounding methods. To add one, write its `Method` in a file here, and list it."""

from chanceopt.certify.job import Method
from chanceopt.certify.methods.concavity import Concavity
from chanceopt.certify.methods.integration import Cells, Convolution
from chanceopt.certify.methods.moments import Moments
from chanceopt.certify.methods.normal import FirstOrder, LinearNormal
from chanceopt.certify.methods.symmetric import LinearSymmetric
from chanceopt.certify.methods.thin import ThinRange

METHODS: list[Method] = [
    LinearNormal(),
    FirstOrder(),
    LinearSymmetric(),
    Concavity(),
    ThinRange(),
    Cells(),
    Convolution(),
    Moments(),
]
