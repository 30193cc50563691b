"""The names of the output folder's files."""

from volsweep.storage.locations import Location

FORMAT = 1
MANIFEST = "run.json"
CONFIG = "config.yaml"
LEADERBOARD = "leaderboard.csv"
FORECASTS = "forecasts.parquet"
TABLES = "tables"
REPORT = "report.html"
DEPLOY = "deploy.yaml"
USES = ".store-files"
"""The store's files behind these results, a line each, for `volsweep prune`."""


def part_name(group: int) -> str:
    return f"part-{group:06d}.parquet"


def parts_folder(out: Location, table: str) -> Location:
    """Where a dated table has a file for each group."""
    return out / FORECASTS if table == "forecasts" else out / TABLES / f"{table}.parquet"
