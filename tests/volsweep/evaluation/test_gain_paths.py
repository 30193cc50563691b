import numpy as np

from support.groups import tables_of, variance_group


def test_paths_are_running_sums_against_the_benchmark_up_to_the_last_date():
    group = variance_group({"har": 0.3, "good": 0.1, "cheat": 0.0}, unranked=["cheat"])
    paths = tables_of("gain_paths", group, losses=["qlike", "mse"])["gain_paths"]
    assert (set(paths["cell"]), set(paths["rival"])) == ({"good"}, {"har"})
    errors = (group.forecast - group.actual) ** 2
    path = paths[paths["loss"] == "mse"]
    days = np.searchsorted(group.target_dates(), path["date"].to_numpy())
    assert len(days) == 250 and days[-1] == 499
    np.testing.assert_allclose(path["gain"], np.cumsum(errors[0] - errors[1])[days])


def test_each_model_gets_a_path_before_any_gets_a_second():
    noise = {f"good window={window}": 0.01 for window in range(8)} | {"har": 0.3, "poor": 0.9}
    cells = tables_of("gain_paths", variance_group(noise))["gain_paths"]["cell"].unique()
    assert len(cells) == 5 and "poor" in cells


def test_a_cell_alone_has_no_path():
    assert tables_of("gain_paths", variance_group({"har": 0.3})) == {}
