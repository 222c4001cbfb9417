"""The verdicts on record, which the checks notebooks leave in figures/claims/."""

import os
from pathlib import Path

import pandas as pd

from epilib.files import ROOT, read_csv

VERDICTS = ("reproduced", "erratum", "remark", "unexplained")
WEIGHTS = ("conclusion", "formula", "slip")
#: Those of claims.csv.
COLUMNS = [
    *("id", "work", "where", "statement", "printed", "computed", "verdict", "notebook", "method"),
    *("why", "correction", "evidence", "effect", "rank", "weight", "follows"),
]
#: What the record holds besides, for the pages. The last three are LaTeX, a formula to a line.
PAGE_COLUMNS = ["checks", "title", "figure", "caveat", "printed_tex", "right_tex", "shorthand_tex"]
#: Ends the method of a check that compares the print with something that we typed from it.
TRANSCRIPTION = "; it confirms only our transcription"


def on_record(folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Every claim with all that is recorded of it, as text, in the order of the notebooks.

    A notebook's verdicts come from its file in `folder`, or else are the committed ones. During a
    run, `folder` defaults to the one with that run's verdicts, which EPILIB_CLAIMS names.
    """
    folders = [ROOT / "figures" / "claims", folder or os.environ.get("EPILIB_CLAIMS")]
    files = {path.name: path for each in folders if each for path in Path(each).glob("[!.]*.csv")}
    tables = [read_csv(files[name]) for name in sorted(files)] or [pd.DataFrame()]
    table = pd.concat(tables, ignore_index=True)
    columns = dict.fromkeys([*COLUMNS, *PAGE_COLUMNS, *table])
    return table.reindex(columns=list(columns), fill_value="").fillna("")


def collect(folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The table of claims.csv. `folder` is as for `on_record`."""
    return as_plain_text(on_record(folder))


def as_plain_text(record: pd.DataFrame) -> pd.DataFrame:
    """`record` without what only the pages need, such as the marks around a formula."""
    return record.drop(columns=PAGE_COLUMNS).map(lambda text: text.replace("`", ""))


def faults(record: pd.DataFrame) -> pd.DataFrame:
    """The distinct faults: the errata that are not a consequence of another."""
    return record[(record.verdict == "erratum") & (record.follows == "")]
