"""Bounds for polynomials that are sums of independent terms, however many."""

from chanceopt.certify.convolution.method import Convolution

__all__ = ["Convolution"]
