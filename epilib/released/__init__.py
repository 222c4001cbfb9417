"""The inner import paths that the notebooks of version 0.1.0 use, for copies that people keep.

The folders here are added to the search paths of `epilib.methods` and `epilib.report`, so
`released/methods/choices.py` is imported as `epilib.methods.choices`. Nothing else uses them.
"""

from pathlib import Path


def search_path(package: str) -> str:
    """The folder that holds the former modules of `package`."""
    return str(Path(__file__).with_name(package))
