from typing import Any

from epilib.plot import basins, regions


def plot_regions(axes: Any, table: Any, names: Any = None, colours: Any = None) -> None:
    regions(table, names, colours, ax=axes)


def plot_basins(axes: Any, table: Any, names: Any = None, colours: Any = None) -> None:
    basins(table, names, colours, ax=axes)
