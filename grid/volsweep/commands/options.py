"""KEY=VALUE words on the command line, as the keys of a file entry."""

import re
from collections.abc import Sequence
from typing import Any

from volsweep.foundation.errors import InputError
from volsweep.study.document import read_value


def is_option(word: str) -> bool:
    return re.match(r"\+?[A-Za-z_][\w.]*=", word) is not None


def file_options(words: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in words:
        if not is_option(word):
            raise InputError(f"{word}: an option has the form KEY=VALUE, such as timezone=UTC.")
        key, _, value = word.removeprefix("+").partition("=")
        *outer, last = key.split(".")
        block = options
        for name in outer:
            block = block.setdefault(name, {})
            if not isinstance(block, dict):
                raise InputError(f"{word}: {name} already has a value, so it can hold no keys.")
        block[last] = read_value(value)
    return options
