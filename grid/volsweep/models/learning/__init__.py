"""Regressors of scikit-learn, and of libraries that follow its interface, as variance models."""

from volsweep.models.family import Family
from volsweep.models.learning.regression import LearnedRegression

FAMILIES: dict[str, type[Family]] = {"sklearn": LearnedRegression}
