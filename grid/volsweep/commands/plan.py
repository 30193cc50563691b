"""volsweep plan"""

from collections import Counter
from collections.abc import Iterator, Sequence

from volsweep.commands.text import aligned, section, show, skips
from volsweep.execution.estimate import estimate
from volsweep.execution.preparing import prepare_panels
from volsweep.foundation.phrases import count
from volsweep.study.plan import Plan, make_plan
from volsweep.study.schema import load_study

_MOST_CELLS_LISTED = 500


def main(study: str, overrides: Sequence[str]) -> bool:
    loaded = load_study(study, overrides)
    show(_described(make_plan(loaded, prepare_panels(loaded))))
    return True


def _described(plan: Plan) -> Iterator[str]:
    study = plan.study
    yield f"{study.config.name}: target {study.config.target}, scored by {', '.join(study.scoring.losses)}"
    assets = [
        [" ".join(filter(None, key)), f"{len(panel):,} days"]
        + [f"{panel.dates[0]} to {panel.dates[-1]}" if len(panel) else "", ", ".join(panel.columns)]
        + [f"rv is {panel.proxy}" if panel.proxy and panel.proxy != "rv" else ""]
        for key, panel in plan.panels.items()
    ]
    yield from section("Assets", aligned(assets, right=[1]), 100)
    yield from section("Notes", [f"  {note}" for note in plan.notes()], 40)
    if len(plan.cells) <= _MOST_CELLS_LISTED:
        leaks = ["  (looks ahead)" * plan.family(cell).looks_ahead(cell) for cell in plan.cells]
        lines = [f"  {cell.name}{leak}" for cell, leak in zip(plan.cells, leaks, strict=True)]
        yield from section("Cells", lines, _MOST_CELLS_LISTED)
    else:
        counts = [[model, f"{cells:,}"] for model, cells in Counter(cell.model for cell in plan.cells).items()]
        yield from section("Cells by model", aligned(counts, right=[1]), _MOST_CELLS_LISTED)
    yield from section("Skipped", skips((cell.asset, cell.model, reason) for cell, reason, _ in plan.skipped), 100)
    seconds, workers, size = estimate(plan)
    members = len(plan.origins) - len(plan.cells)
    yield ""
    yield (
        f"{count(len(plan.cells), 'cell')} in {count(len(plan.groups()), 'comparison group')}, "
        f"{len(plan.skipped):,} skipped{f', and {members:,} more fitted as members of combinations' * bool(members)}."
    )
    yield f"From an empty store: roughly {_duration(seconds)} on {count(workers, 'worker')}, {_size(size)} of disk."


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{5 * round(seconds / 5 + 0.5)} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"


def _size(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
