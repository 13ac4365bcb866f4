"""Builds the statsmodels summaries that results print."""

import html
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .storage import Stored

_WIDTH = 78
_NUMBER = re.compile(r"-?(inf|(\d+|\d{1,3}(,\d{3})+)(\.\d+)?(e[+-]\d+)?)")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
#: A table's title, header and rows.
Cells: TypeAlias = tuple[str, list[str], list[list[str]]]


def number(value: Any) -> str:
    """A table cell. Small numbers keep their digits, so a p-value never shows as 0."""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "-"
    if value == 0 or np.isinf(value):
        return f"{value:g}"
    return f"{value:.4f}" if 1e-3 <= abs(float(value)) < 1e7 else f"{value:.2e}"


def with_error(text: str, mcse: float) -> str:
    """A printed figure, followed by its Monte Carlo error if it has one."""
    return f"{text} (Monte Carlo error {number(mcse)})" if mcse else text


def pvalue_text(pvalue: float, mcse: float = 0.0) -> str:
    text = number(float(pvalue)) if pvalue > 1e-300 or np.isnan(pvalue) else "< 1e-300"
    return with_error(text, mcse)


def scientific(log_value: float) -> str:
    """A number that may be too large for a float, from its natural logarithm."""
    if log_value < 14:
        return f"{math.exp(log_value):.7g}"
    exponent = math.floor(log_value / math.log(10) + 1e-6)
    mantissa = math.exp(log_value - exponent * math.log(10))
    return f"{mantissa:.4f}e{exponent}"


def _latex(text: str) -> str:
    return re.sub(r"[\\~^<>|\[\]#$%&_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), text)


def _csv_label(text: str) -> str:
    """Spreadsheets run a cell that begins like a formula, unless an apostrophe comes first."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text


def _csv_value(text: str) -> str:
    if text == "-":
        return ""
    return text.replace(",", "") if _NUMBER.fullmatch(text) else _csv_label(text)


def _as_csv(blocks: list[Cells], notes: Iterable[str] = ()) -> str:
    """Every line has as many cells as the longest, so that any reader takes it as one table."""
    lines = []
    for title, header, rows in blocks:
        lines += [[*map(_csv_label, labels)] for labels in ([title], header) if labels]
        lines += [[_csv_label(stub), *map(_csv_value, cells)] for stub, *cells in rows]
    lines += [[_csv_label(note)] for note in notes]
    return pd.DataFrame(lines).to_csv(header=False, index=False, lineterminator="\n")


def _escaped(block: Cells, escape: Callable[[str], str]) -> Cells:
    title, header, rows = block
    return escape(title), [*map(escape, header)], [[*map(escape, row)] for row in rows]


class _Table(Stored, SimpleTable):
    """One of a summary's ``tables``, which reads alone as it does in the summary."""

    block: Cells

    def as_csv(self, **_: Any) -> str:
        return _as_csv([self.block])

    def as_html(self, **_: Any) -> str:
        return _as_html(self.block)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return _as_latex(self.block, center)


def _as_html(block: Cells) -> str:
    title, header, rows = _escaped(block, html.escape)
    out = [f'<table class="simpletable">\n<caption>{title}</caption>']
    if header:
        out.append("<tr>" + "".join(f"<th>{cell}</th>" for cell in header) + "</tr>")
    for stub, *cells in rows:
        out.append(f"<tr><th>{stub}</th>{''.join(f'<td>{c}</td>' for c in cells)}</tr>")
    return "\n".join([*out, "</table>"])


def _as_latex(block: Cells, center: bool = True) -> str:
    title, header, rows = _escaped(block, _latex)
    columns = "l" + "r" * (len(header) - 1) if header else "lp{0.65\\linewidth}"
    out = [rf"\textbf{{{title}}}\par", rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    if header:
        out += [" & ".join(header) + r" \\", r"\hline"]
    out += ["{}" + " & ".join(row) + r" \\" for row in rows]
    out += [r"\hline", r"\end{tabular}"]
    return "\n".join([r"\begin{center}", *out, r"\end{center}"] if center else out)


class Report(Stored, Summary):
    """A statsmodels summary in which every label is text, in HTML, LaTeX and CSV too."""

    def __init__(self, title: str, facts: Mapping[str, Any]) -> None:
        super().__init__()
        self._blocks: list[Cells] = []
        self._notes: list[str] = []
        self.add_facts(title, facts)

    def add_facts(self, title: str, facts: Mapping[str, Any]) -> None:
        rows = [[f"{name}:", number(value)] for name, value in facts.items()]
        self._add(title, [], rows)

    def add_frame(self, title: str, frame: pd.DataFrame) -> None:
        rows = [[str(label), *map(number, row)] for label, *row in frame.itertuples(name=None)]
        self._add(title, ["", *map(str, frame.columns)], rows)

    def add_notes(self, notes: Iterable[str]) -> None:
        self._notes = list(dict.fromkeys([*self._notes, *notes]))
        self.add_extra_txt([textwrap.fill(note, _WIDTH) for note in self._notes])

    def _add(self, title: str, header: list[str], rows: list[list[str]]) -> None:
        self._blocks.append((title, header, rows))
        data, stubs = [row[1:] for row in rows], [row[0] for row in rows]
        table = _Table(data, header[1:] or None, stubs, title=title)
        table.block = title, header, rows
        self.tables.append(table)

    def as_csv(self) -> str:
        return _as_csv(self._blocks, self._notes)

    def as_text(self) -> str:
        blocks = [(title, _lines(header, rows)) for title, header, rows in self._blocks]
        width = max(_WIDTH, *(len(line) for _, lines in blocks for line in lines))
        out = []
        for i, (title, lines) in enumerate(blocks):
            out += ["", title, "-" * width] if i else [title.center(width).rstrip(), "=" * width]
            out += lines
        return "\n".join([*out, "=" * width, self.extra_txt or ""]).rstrip()

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([*map(_as_html, self._blocks), *notes])

    def as_latex(self) -> str:
        notes = ["\n" + _latex(note) for note in self._notes]
        return "\n".join([*map(_as_latex, self._blocks), *notes])


def _lines(header: list[str], rows: list[list[str]]) -> list[str]:
    if not header:
        indent = max(len(name) for name, _ in rows) + 2
        return [
            line
            for name, value in rows
            for line in textwrap.wrap(
                value or "-",
                _WIDTH,
                initial_indent=name.ljust(indent),
                subsequent_indent=" " * indent,
            )
        ]
    stub, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    gap = min(max((_WIDTH - stub - sum(widths)) // len(widths), 2), 5)
    return [
        row[0].ljust(stub) + "".join(c.rjust(w + gap) for c, w in zip(row[1:], widths, strict=True))
        for row in (header, *rows)
    ]
