from support.studies import run_inline


def write(folder):
    run_inline({"name": "my_study", "assets": {"spx": {"daily": "spx.csv"}}, "grid": {"model": "har", "window": 250}})
