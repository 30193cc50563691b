"""Models in which the VaR and ES follow a recursion of their own, with no law for the returns."""

from volsweep.models.family import Family
from volsweep.models.semiparametric.recursive import TailRecursion

FAMILIES: dict[str, type[Family]] = {"tail_recursion": TailRecursion}
