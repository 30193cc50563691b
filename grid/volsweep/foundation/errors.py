"""The errors that a user can mend, and the wording that helps them do it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad data or configuration. The message names the place, the cause and the way out."""


class SweepError(RuntimeError):
    """The sweep cannot go on, through no fault of its input. What it has finished is in the store."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists them when none is near."""
    names = sorted(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]}?"
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
