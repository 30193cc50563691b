"""volsweep from Python."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from volsweep.outputs.result import Result
from volsweep.study.compose import StudySource

if TYPE_CHECKING:
    from volsweep.comparing.comparison import Comparison


def run(study: StudySource = "demo", overrides: Sequence[str] = (), *, progress: bool = True) -> Result:
    """Run a study: a shipped one's name, a YAML path, or a mapping in which an asset's data may be a DataFrame.

    Bad input raises `InputError`. A failed cell stops no other: it is warned of, and listed in the table `failures`.
    """
    from volsweep.study.schema import load_study
    from volsweep.sweep.driver import Sweep

    sweep = Sweep(load_study(study, overrides), progress)
    result = sweep.run()
    if len(failures := result.tables["failures"]):
        first = failures.iloc[0]
        name = first["cell"] if isinstance(first["cell"], str) else first["step"]
        message = f"{len(failures)} failed, first {name}: {first['cause']}. See result.tables['failures']."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for message in sweep.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def load(out: str | os.PathLike[str]) -> Result:
    """Reopen the results in a sweep's output folder."""
    return Result(out)


def compare(a: str | os.PathLike[str] | Result, b: str | os.PathLike[str] | Result) -> "Comparison":
    """What changed from sweep `a` to sweep `b`, as the DataFrames `config`, `data`, `code`, `ranks` and `losses`."""
    from volsweep.comparing.comparison import compared

    return compared(*(sweep if isinstance(sweep, Result) else Result(sweep) for sweep in (a, b)))
