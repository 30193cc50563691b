"""Large sweeps of plain regressions, beside the first release."""

import subprocess
from pathlib import Path

from benchmarks.commands import NINE_HORIZONS, PEER, agreement, command, regression_sweep, run
from benchmarks.harness import Measurement, benchmark, shared, timed

ADDED = 10_044 - 1_116


def pair(*words):
    return run(*words), run(*words, released=True)


@benchmark(cores=2)
def many_cells():
    for tracking, role, cpu_target, disk_target in (("off", "driver", 15, 2), ("mlflow", "tracking", 4, 1.5)):
        few = pair(*regression_sweep("[5]"), f"tracking={tracking}")
        yield Measurement(
            f"1,116 cells, tracking={tracking}", few[0].seconds, None, PEER, few[1].seconds, note=few[0].shares
        )
        ours, theirs = many = pair(*regression_sweep(NINE_HORIZONS), f"tracking={tracking}")
        ratio = theirs.disk / ours.disk
        note = (
            f"{ours.shares}; disk {ours.disk / 1e9:.2f} GB against {theirs.disk / 1e9:.2f} GB, "
            f"{disk_target:g}× less {'met' if ratio >= disk_target else 'MISSED'}; "
            f"report {(ours.folder / 'out/report.html').stat().st_size / 1e6:.1f} MB; {agreement(ours, theirs)}"
        )
        target = 2.5 if tracking == "mlflow" else None
        yield Measurement(
            f"10,044 cells, tracking={tracking}", ours.seconds, None, PEER, theirs.seconds, target, note=note
        )
        added = [(large.cpu[role] - small.cpu[role]) / ADDED for large, small in zip(many, few, strict=True)]
        yield Measurement(f"CPU for each added cell: {role}", added[0], None, PEER, added[1], cpu_target)


@benchmark(cores=2)
def ten_times_the_cells():
    """The second run leaves out pooling and selection, which may add 15%."""
    words = [*regression_sweep(NINE_HORIZONS), "tracking=off"]
    whole, without = run(*words), run(*words, "evaluate.analyses.pooled=false", "evaluate.analyses.selection=false")
    job = "10,044 cells with pooling and selection"
    yield Measurement(
        job,
        whole.seconds,
        None,
        "without",
        without.seconds,
        1 / 1.15,
        note=f"{whole.shares}; disk {whole.disk / 1e9:.3f} GB; without: {without.shares}",
    )
    done = run(*regression_sweep("range(1,91)"), "tracking=off")
    note = f"{done.seconds / whole.seconds:.1f} times 10,044; {done.shares}; disk {done.disk / 1e9:.1f} GB"
    yield Measurement("100,440 cells", done.seconds, time_target=round(11 * whole.seconds), note=note)


@benchmark(cores=2)
def appended_day():
    lines = shared("data/realized/v03_rk_31_indices.csv").read_text().splitlines(keepends=True)
    file = Path("indices.csv").absolute()
    words = [*regression_sweep(NINE_HORIZONS), f"assets.indices.daily.path={file}", "tracking=off"]
    file.write_text("".join(lines[:-1]))
    cold = run(*words)
    file.write_text("".join(lines))
    again = run(*words, cold=False)
    note = f"{again.info['cells']['extended']:,} cells extended; {again.shares}"
    yield Measurement(
        "One day appended to 10,044 cells", again.seconds, None, "the cold run", cold.seconds, 5, note=note
    )


@benchmark(cores=2)
def planning():
    words = command("plan", *regression_sweep("range(1,91)"))
    done, seconds = timed(lambda: subprocess.run(words, capture_output=True, text=True, check=True))
    yield Measurement("`plan`", seconds, note=done.stdout.splitlines()[-2])
