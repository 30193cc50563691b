"""Tables and lists for a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from volsweep.foundation.phrases import count, series


def printable(text: object) -> str:
    """A name from a file must not move the cursor or change the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def aligned(rows: Sequence[Sequence[object]], right: Iterable[int] = (), indent: str = "  ") -> list[str]:
    """The columns numbered in `right` hold numbers."""
    cells, numbers = [[printable(value) for value in row] for row in rows], set(right)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pad = [str.rjust if column in numbers else str.ljust for column in range(len(widths))]
    return [(indent + "  ".join(p(c, w) for p, c, w in zip(pad, row, widths, strict=True))).rstrip() for row in cells]


def section(title: str, lines: Sequence[str], most: int, rest: str = "") -> Iterator[str]:
    """A titled list, cut to `most` lines. `rest` says where the others are."""
    if lines:
        yield from ("", title, *lines[:most])
        if len(lines) > most:
            yield f"  ... and {len(lines) - most:,} more{f' in {rest}' if rest else ''}"


def skips(rows: Iterable[tuple[str, str, str]]) -> list[str]:
    """A line for each reason, from each skipped cell's asset, model and reason."""
    by_reason: dict[str, list[tuple[str, str]]] = {}
    for asset, model, reason in rows:
        by_reason.setdefault(reason, []).append((asset, model))
    return [
        f"  {series(model for _, model in cells)} on {series(asset for asset, _ in cells)} "
        f"({count(len(cells), 'cell')}): {reason}"
        for reason, cells in by_reason.items()
    ]
