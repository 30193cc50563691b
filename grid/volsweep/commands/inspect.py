"""volsweep inspect"""

import sys
from collections.abc import Sequence
from pathlib import Path

from volsweep.commands.options import file_options
from volsweep.data.inspection import inspect_file


def main(file: str, options: Sequence[str], csv: bool) -> bool:
    for line in inspect_file(Path(file), file_options(options), csv, lambda note: print(note, file=sys.stderr)):
        print(line)
    return True
