"""The verdicts of all notebooks in one table."""

import os
from pathlib import Path

import pandas as pd

from epilib.files import ROOT, read_csv

_COLUMNS = ["id", "work", "where", "statement", "printed", "computed", "verdict", "notebook"]


def collect(folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Every claim with its verdict, as text, in the order of the notebooks.

    A notebook's verdicts come from its file in `folder`, or else are the committed ones. During a
    run, `folder` defaults to the one with that run's verdicts, which EPILIB_CLAIMS names.
    """
    folders = [ROOT / "figures" / "claims", folder or os.environ.get("EPILIB_CLAIMS")]
    files = {path.name: path for each in folders if each for path in Path(each).glob("[!.]*.csv")}
    tables = [read_csv(files[name]) for name in sorted(files)]
    if not tables:
        return pd.DataFrame(columns=_COLUMNS)
    return pd.concat(tables, ignore_index=True).fillna("")
