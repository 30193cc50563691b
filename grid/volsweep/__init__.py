"""A backtesting grid for volatility and tail-risk forecasts.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volsweep.api import compare, load, run
    from volsweep.foundation.errors import InputError, SweepError
    from volsweep.models.custom.model import Model
    from volsweep.outputs.result import Result
    from volsweep.report import figures
    from volsweep.study.lookahead import LookAheadError, check_no_look_ahead

__all__ = [
    "InputError",
    "LookAheadError",
    "Model",
    "Result",
    "SweepError",
    "check_no_look_ahead",
    "compare",
    "figures",
    "load",
    "run",
]

# Imported on first use, so that `volsweep --help` and Ray's own processes load no numerical library.
_HOMES = {
    "InputError": "foundation.errors",
    "LookAheadError": "study.lookahead",
    "Model": "models.custom.model",
    "Result": "outputs.result",
    "SweepError": "foundation.errors",
    "check_no_look_ahead": "study.lookahead",
    "compare": "api",
    "figures": "report",
    "load": "api",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("volsweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'volsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"volsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
