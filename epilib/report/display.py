"""Sentences, formulas and tables, in forms that nbval compares.

nbval ignores LaTeX output and undisplayed digits, so formulas go out as Markdown and tables
whole, at a fixed precision.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from IPython.display import display

from epilib.models.typesetting import as_text, html_table, latex
from epilib.models.typesetting import plain as plain


def say(markdown: str) -> None:
    """Show a computed sentence. Pass any text from a user's file through `plain` first."""
    display({"text/markdown": markdown, "text/plain": markdown}, raw=True)


def equation(left: str, right: Any, compartments: Sequence[str] = ()) -> None:
    """Show `left = right`, where `left` is LaTeX and `right` is SymPy."""
    say(f"$$\n{left} = {latex(right, compartments)}\n$$")


def show(table: pd.DataFrame | pd.Series, digits: int = 6, index: bool = True) -> None:
    """Show the whole of `table`, with numbers to `digits` significant digits."""

    frame = table.to_frame(table.name or "") if isinstance(table, pd.Series) else table
    with pd.option_context("display.max_colwidth", None):
        text = as_text(frame, digits).to_string(index=index)
    display({"text/html": html_table(frame, digits, index), "text/plain": text}, raw=True)
