"""Variance models fitted to the whole sample, as a paper's tables of estimates show them."""

from volsweep.evaluation.in_sample.tables import InSample

ANALYSES = {"in_sample": InSample}
