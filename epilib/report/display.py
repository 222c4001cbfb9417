"""Sentences, formulas and tables, in forms that nbval compares.

nbval ignores LaTeX output and undisplayed digits, so formulas go out as Markdown and tables
whole, at a fixed precision.
"""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
import sympy as sp
from IPython.display import display


def say(markdown: str) -> None:
    """Show a computed sentence. Pass any text from a user's file through `plain` first."""
    display({"text/markdown": markdown, "text/plain": markdown}, raw=True)


def plain(text: object) -> str:
    """`text` as Markdown that shows exactly those characters."""
    line = " ".join(str(text).split())
    return re.sub(r"[\\`*_\[\]<>&$|~#{}!:@]", lambda found: f"&#{ord(found[0])};", line)


def latex(expression: Any, compartments: Sequence[str] = ()) -> str:
    """A SymPy expression as LaTeX, with `lam` as lambda and `beta_star` as beta*.

    Parameters come before `compartments` in a product. If none are given, capitals come last.
    """

    def rank(symbol: sp.Symbol) -> tuple[int, str]:
        order = list(compartments or "SEIR")
        if symbol.name in order:
            return order.index(symbol.name), ""
        return (len(order) if symbol.name[0].isupper() and not compartments else -1), symbol.name

    symbols = sorted(getattr(expression, "free_symbols", ()), key=rank)
    # SymPy prints in alphabetical order, so it gets stand-ins that sort as we want.
    stand_ins = {each: sp.Symbol(f"s{i:05}") for i, each in enumerate(symbols)}
    names = {stand_in: _symbol(each.name) for each, stand_in in stand_ins.items()}
    renamed = expression.xreplace(stand_ins) if symbols else expression
    return sp.latex(renamed, symbol_names=names, mul_symbol=r"\,")


def equation(left: str, right: Any, compartments: Sequence[str] = ()) -> None:
    """Show `left = right`, where `left` is LaTeX and `right` is SymPy."""
    say(f"$$\n{left} = {latex(right, compartments)}\n$$")


def show(table: pd.DataFrame | pd.Series, digits: int = 6, index: bool = True) -> None:
    """Show the whole of `table`, with numbers to `digits` significant digits."""

    def cell(value: Any) -> str:
        if isinstance(value, float | complex):
            return "" if pd.isna(value) else f"{value:z.{digits}g}"
        return "" if value is None else str(value)

    frame = table.to_frame(table.name or "") if isinstance(table, pd.Series) else table
    cells = frame.map(cell)
    if not isinstance(cells.index, pd.MultiIndex):
        cells = cells.rename(index=cell)
    with pd.option_context("display.max_colwidth", None):
        page = cells.to_html(index=index, border=0, classes="tex2jax_ignore mathjax_ignore")
        text = cells.to_string(index=index)
    display({"text/html": re.sub(r"\n\s*", "", page), "text/plain": text}, raw=True)


def _symbol(name: str) -> str:
    stem, mark = re.fullmatch(r"(.+?)(_star|_prime|)", name, re.DOTALL).groups()  # type: ignore[union-attr]
    stem = re.sub(r"^lam(?![a-z])", "lambda", stem)
    typeset = sp.latex(sp.Symbol(stem))
    head = re.match(r"[A-Za-z]{2,}", typeset)
    if not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", stem) or re.search(r"\\left|\\mathcal", typeset):
        typeset = r"\mathrm{" + re.sub(r"\W", "", stem).replace("_", r"\_") + "}"
    elif head:
        typeset = rf"\mathit{{{head[0]}}}{typeset[head.end() :]}"
    return {"_star": f"{{{typeset}^{{*}}}}", "_prime": f"{{{typeset}'}}", "": typeset}[mark]
