"""Sentences, formulas and tables, in forms that nbval compares.

nbval ignores LaTeX output and undisplayed digits, so formulas go out as Markdown and tables
whole, at a fixed precision.
"""

import re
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


def latex(expression: Any) -> str:
    """A SymPy expression as LaTeX, with `lam` as lambda and `beta_star` as beta*."""
    symbols = getattr(expression, "free_symbols", ())
    return sp.latex(expression, symbol_names={each: _symbol(str(each)) for each in symbols})


def equation(left: str, right: Any) -> None:
    """Show `left = right`, where `left` is LaTeX and `right` is SymPy."""
    say(f"$$\n{left} = {latex(right)}\n$$")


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
