"""A table, and its forms for the page, for LaTeX and for Markdown."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from vtools.sweep.report.markup import Content, Html, breakable, tag

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "±": r"$\pm$", "–": "--"},
    **{"[": "{[}", "*": "{*}"},  # after \\ they would be its arguments
}


class Datum(NamedTuple):
    """A cell of a table."""

    text: str = ""
    margin: str = ""
    """Half the width of the interval around a number."""
    note: str = ""
    kind: str = ""
    """For the style sheet. "best" is bold everywhere."""
    colour: str = ""
    """The colour of a method's lines."""


class Tabular(NamedTuple):
    name: str
    titles: Sequence[Datum]
    blocks: Sequence[Sequence[Sequence[Datum]]]
    """Rows, in blocks with rules between them."""
    names: int = 1
    """How many columns name the row. With two, the first is the same throughout a block."""


def to_html(table: Tabular) -> Html:
    def titles() -> Iterator[Html]:
        for index, title in enumerate(table.titles):
            yield tag("th", _content(title), class_="name" * (index < table.names))

    def row(block: Sequence[Sequence[Datum]], index: int) -> Html:
        *outer, name = block[index][: table.names]
        span = {"rowspan": str(len(block)), "class_": "name block"}
        lead = [tag("th", breakable(datum.text), **span) for datum in outer if index == 0]
        cells = [
            tag("td", _content(each), class_=each.kind, **{"data-title": title.text})
            for title, each in list(zip(table.titles, block[index], strict=True))[table.names :]
        ]
        kind = "first" if index == 0 else name.kind
        return tag("tr", lead, tag("th", _content(name), class_="name"), cells, class_=kind)

    rows = [row(block, index) for block in table.blocks for index in range(len(block))]
    parts = tag("thead", tag("tr", titles())), tag("tbody", rows)
    return tag("div", tag("table", parts), class_="scroll")


def _content(datum: Datum) -> Content:
    return [
        [tag("i", style=f"background:{datum.colour}")] * bool(datum.colour),
        breakable(datum.text),
        [tag("span", f" ± {datum.margin}", class_="margin")] * bool(datum.margin),
        [tag("small", datum.note)] * bool(datum.note),
    ]


def to_latex(table: Tabular) -> str:
    def line(row: Sequence[Datum]) -> str:
        cells = _cells(row, lambda text: text.translate(str.maketrans(_LATEX)), r"\textbf{{{}}}")
        return " & ".join(cells) + r" \\"

    columns = "l" * table.names + "r" * (len(table.titles) - table.names)
    lines = [r"% needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines.append(line(table.titles))
    for block in table.blocks:
        lines.append(r"\midrule")
        for index, row in enumerate(block):
            lines.append(line([Datum(), *row[1:]] if index and table.names > 1 else row))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def to_markdown(table: Tabular) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", text)

    rows = [table.titles, *(row for block in table.blocks for row in block)]
    lines = [_cells(row, escaped, "**{}**") for row in rows]
    lines.insert(1, ["---"] * table.names + ["---:"] * (len(table.titles) - table.names))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cells(row: Sequence[Datum], escaped: Callable[[str], str], bold: str) -> list[str]:
    return [
        (bold if datum.kind == "best" else "{}").format(escaped(" ".join(datum.text.split())))
        + escaped(f" ± {datum.margin}" * bool(datum.margin) + f" ({datum.note})" * bool(datum.note))
        for datum in row
    ]
