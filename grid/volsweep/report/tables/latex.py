"""A table in LaTeX, with the rules of booktabs."""

import numpy as np

from volsweep.report.tables.sheet import Column, Sheet

ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "²": r"\textsuperscript{2}",
    # After the end of a row, LaTeX would read these two as its options.
    "[": "{[}",
    "*": "{*}",
    **dict.fromkeys(map(chr, range(32)), " "),
}
LONGEST_TABULAR = 40
"""A table with more rows is a longtable, which breaks across pages."""

_TRANSLATION = str.maketrans(ESCAPES)


def latex(sheet: Sheet) -> str:
    kind = "tabular" if sheet.rows <= LONGEST_TABULAR else "longtable"
    headings = [column.heading.translate(_TRANSLATION) for column in sheet.columns]
    lines = [
        f"% {sheet.title}{': the first rows only' * sheet.omitted}",
        f"\\begin{{{kind}}}{{{''.join('r' if column.numeric else 'l' for column in sheet.columns)}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule" + r"\endhead" * (kind == "longtable"),
        *(" & ".join(row) + r" \\" for row in zip(*map(_entries, sheet.columns), strict=True)),
        r"\bottomrule",
        f"\\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _entries(column: Column) -> list[str]:
    if column.numeric:
        texts = [f"$-${text[1:]}" if text.startswith("-") else text for text in column.texts]
    else:
        texts = [text.translate(_TRANSLATION) for text in column.texts]
    return list(np.array(texts, object)[column.codes])
