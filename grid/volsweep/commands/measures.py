"""volsweep measures"""

import os
from collections.abc import Sequence
from pathlib import Path

from volsweep.commands.options import file_options, is_option
from volsweep.commands.text import show
from volsweep.data.intraday import write_measures
from volsweep.foundation.errors import InputError


def main(words: Sequence[str], out: str) -> bool:
    options = [word for word in words if is_option(word) and not os.path.exists(word)]
    files = [word for word in words if word not in options]
    if not files:
        raise InputError("measures: name at least one intraday file.")
    show(write_measures(files, Path(out), file_options(options)))
    return True
