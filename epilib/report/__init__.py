"""What a notebook needs to show its results: sentences, tables, figures and claims."""

from epilib.released import search_path
from epilib.report.claims import Claims
from epilib.report.display import equation, plain, say, show
from epilib.report.errata import verdicts
from epilib.report.outputs import record, save_figure
from epilib.report.style import PALETTE, colours, subplots

__path__.append(search_path("report"))

__all__ = [
    "PALETTE",
    "Claims",
    "colours",
    "equation",
    "plain",
    "record",
    "save_figure",
    "say",
    "show",
    "subplots",
    "verdicts",
]
