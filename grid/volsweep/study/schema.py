"""The keys of a study file, and the validated Study."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from volsweep.data.assets import Asset, resolve_assets
from volsweep.evaluation.analysis import Inquiry
from volsweep.evaluation.scoring import Scoring, resolve_scoring
from volsweep.foundation.days import Day
from volsweep.foundation.discovery import offered
from volsweep.foundation.errors import InputError, suggestion
from volsweep.foundation.settings import Settings, validated
from volsweep.models.custom.source import stop_if_loading
from volsweep.models.registry import Catalogue
from volsweep.storage.locations import LONGEST_NAME, Location, located
from volsweep.study.compose import StudySource, compose_study
from volsweep.study.grid import Grid, checked_grid
from volsweep.study.machines import DeviceSettings, LauncherSettings
from volsweep.study.paths import with_way_out

MOST_CELLS = 500_000
"""The driver holds about 3 kB for each cell, and the outputs take about 100 kB."""

Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value), Field(min_length=1)]


class Sample(Settings):
    start: Day = None
    end: Day = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        return self


class TrackingSettings(Settings):
    kind: Literal["mlflow", "off"]
    uri: str | None = None
    artifacts: str | None = None
    children: Literal["all", "best", "none"] = "all"


class StudyFile(Settings):
    name: Text
    target: Literal["variance", "var_es", "implied"]
    assets: dict[str, Any] = Field(min_length=1)
    sample: Sample | None = None
    models: dict[str, Any] | None = None
    grid: dict[str, Any]
    evaluate: dict[str, Any]
    parameters: Literal["newest", "all"] = "newest"
    seed: int = Field(ge=0, lt=2**31, strict=True)
    out: Text | None = None
    store: Text
    launcher: LauncherSettings
    device: DeviceSettings
    tracking: TrackingSettings


@dataclass(frozen=True)
class Study:
    config: StudyFile
    base: Path
    assets: Sequence[Asset]
    grid: Grid
    scoring: Scoring
    analyses: Mapping[str, Inquiry]
    out: Location
    store: Location
    source: str = ""
    """What to call the study in a message."""

    @property
    def cache(self) -> Path:
        """For compiled kernels and measured panels, which are read from this machine's disk."""
        return self.store if isinstance(self.store, Path) else Path(".volsweep").absolute()

    @property
    def compilations(self) -> Path:
        return self.cache / "compiled"

    def panel_keys(self) -> list[tuple[Asset, str | None]]:
        """Each asset with each sampling interval of the grid that applies to it."""
        intervals = self.grid.intervals or (None,)
        return [(asset, interval) for asset in self.assets for interval in (intervals if asset.intraday else [None])]


def load_study(study: StudySource, overrides: Sequence[str] = ()) -> Study:
    """Compose and validate a study. Its daily files are read, and its intraday ones only found."""
    stop_if_loading()
    tree, base, source = compose_study(study, overrides)
    try:
        _refuse_stray_axes(tree)
        return _validated_study(validated(StudyFile, tree), base, source)
    except InputError as error:
        message = with_way_out(str(error), tree, base)
        about_a_key = re.match(r"[\w.]+", message)
        if source and about_a_key and about_a_key[0].split(".")[0] in {*tree, *StudyFile.model_fields}:
            message = f"{source}: {message}"
        raise InputError(message) from None


def _refuse_stray_axes(tree: Mapping[str, Any]) -> None:
    for key in ("model", "horizon", "window", "quantile", "scheme", "estimator", "form", "aggregate"):
        if key in tree:
            raise InputError(f"{key}: unknown key. Did you mean grid.{key}?")


def _validated_study(config: StudyFile, base: Path, source: str) -> Study:
    catalogue = Catalogue(config.models, base)
    for name in config.models or ():
        catalogue.find(name, "models")
    grid = checked_grid(config.grid, config.target, catalogue)
    evaluate = dict(config.evaluate)
    analyses = _chosen_analyses(evaluate.pop("analyses", None) or {}, grid)
    with_es = all(catalogue[model].family.gives_es() for model in grid.values)
    scoring = resolve_scoring(evaluate, config.target, list(grid.values), with_es)
    if config.launcher.kind == "ray" and config.launcher.address:
        raise InputError(
            "launcher.address: the ray launcher starts its own instance. Add launcher=cluster to join one."
        )
    name = re.sub(r"[^\w.-]", "_", config.name).lstrip(".")[:100].encode()[:LONGEST_NAME].decode(errors="ignore")
    out, store = located(config.out or Path("runs", name or "study"), "out"), located(config.store, "store")
    assets = resolve_assets(config.assets, base, config.target)
    study = Study(config, base, assets, grid, scoring, analyses, out, store, source)
    if grid.intervals and not any(asset.intraday for asset in study.assets):
        raise InputError("grid.interval: no asset has intraday data to sample at an interval.")
    if (cells := grid.size() * len(study.panel_keys())) > MOST_CELLS:
        raise InputError(f"grid: {cells:,} cells are more than the limit of {MOST_CELLS:,}. Split the study by asset.")
    return study


def _chosen_analyses(raw: object, grid: Grid) -> dict[str, Inquiry]:
    kinds: dict[str, type[Inquiry]] = offered("volsweep.evaluation", "ANALYSES")
    raw = [raw] if isinstance(raw, str) else raw
    chosen = dict.fromkeys(map(str, raw), True) if isinstance(raw, list) else raw
    if not isinstance(chosen, dict):
        raise InputError("evaluate.analyses: should be a list of names, or a mapping of names to their options.")
    defaults = {name: True for name, kind in kinds.items() if kind.by_default and grid.target in kind.targets}
    analyses = {}
    for name, options in (defaults | chosen).items():
        key = f"evaluate.analyses.{name}"
        if name not in kinds:
            raise InputError(f"{key}: unknown key. {suggestion(name, kinds)}")
        if options in (False, "off"):
            continue
        if grid.target not in kinds[name].targets:
            raise InputError(f"{key}: it is for the target {' or '.join(kinds[name].targets)}, not {grid.target}.")
        analyses[name] = validated(kinds[name], {} if options in (True, "on", None) else options, key)
        for model in analyses[name].models_named():
            if model not in grid.values:
                raise InputError(f"{key}: {model} is not in grid.model. Add it, or set {key}=false.")
            analyses[name].check_model(model, grid.catalogue[model].family)
    return analyses
