"""Forecasts made of other models' forecasts."""

from volsweep.models.combinations.bayesian import BayesianAverage
from volsweep.models.combinations.best_so_far import BestSoFar
from volsweep.models.combinations.granger_ramanathan import GrangerRamanathan
from volsweep.models.combinations.mean import Mean
from volsweep.models.combinations.state_dependent import Similarity, StateBasedAverage
from volsweep.models.family import Family

FAMILIES: dict[str, type[Family]] = {
    "mean": Mean,
    "granger_ramanathan": GrangerRamanathan,
    "sba": StateBasedAverage,
    "similarity": Similarity,
    "bma": BayesianAverage,
    "best_so_far": BestSoFar,
}
