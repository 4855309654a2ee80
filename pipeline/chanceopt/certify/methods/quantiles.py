"""`quantiles`: cuts from the quantile of one comparison's value, which hold on wide boxes."""

from chanceopt.certify.methods.normal import FirstOrder, LinearNormal
from chanceopt.certify.methods.symmetric import LinearSymmetric

METHODS = [LinearNormal(), FirstOrder(), LinearSymmetric()]
