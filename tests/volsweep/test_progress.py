from types import SimpleNamespace

from volsweep.sweep import progress


def test_time_left_follows_cost_and_leaves_out_the_start(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    bar = progress.Progress(cells=3, cost=10, shown=True)
    for now, cost in ((600, 1), (630, 3)):  # noqa: B007 (the clock reads it)
        bar.paid(cost, 1)
    assert "2/3 cells  40%" in str(bar._bar) and "01:00 left" in str(bar._bar)
    bar.close(finished=False)
