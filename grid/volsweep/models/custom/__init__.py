"""A user's own models: a Python class, or forecasts made elsewhere."""

from volsweep.models.custom.from_class import FromClass
from volsweep.models.custom.from_file import FromFile
from volsweep.models.family import Family

FAMILIES: dict[str, type[Family]] = {"class": FromClass, "file": FromFile}
