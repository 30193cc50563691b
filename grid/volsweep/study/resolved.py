"""A validated study as a file again: every default written out and every path absolute, so that it reruns anywhere."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from volsweep.data.assets import resolved_entries
from volsweep.study.document import document_text
from volsweep.study.schema import Study


def resolved_config(
    study: Study, keep: Callable[[pd.DataFrame], Path], tracking_uri: str | None, artifacts: str | None
) -> str:
    """`keep` saves a DataFrame and says where."""
    config, catalogue = study.config, study.grid.catalogue
    tree: dict[str, Any] = {"name": config.name, "target": config.target}
    tree["assets"] = resolved_entries(config.assets, study.base, keep)
    if config.sample:
        tree["sample"] = config.sample.model_dump(mode="json", exclude_none=True)
    if config.models:
        tree["models"] = {name: catalogue[name].family.resolved(entry, keep) for name, entry in config.models.items()}
    tree["grid"] = config.grid
    tree["evaluate"] = study.scoring.model_dump(mode="json") | {"analyses": config.evaluate.get("analyses") or {}}
    tree |= {"parameters": config.parameters, "seed": config.seed, "out": str(study.out), "store": str(study.store)}
    tree["launcher"] = config.launcher.model_dump(exclude_defaults=True)
    tree["device"] = config.device.model_dump(exclude_defaults=True)
    tracking = config.tracking.model_copy(update={"uri": tracking_uri, "artifacts": artifacts})
    tree["tracking"] = tracking.model_dump(exclude_defaults=True)
    return document_text(tree)
