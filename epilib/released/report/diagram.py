from typing import Any

from epilib.plot import bifurcations


def plot_bifurcations(axes: Any, result: Any, compartment: Any, **look: Any) -> Any:
    bifurcations(result, compartment, log=False, ax=axes, **{"linestyle": "-", **look})
    names = [compartment] if isinstance(compartment, str) else list(compartment)
    columns = [result.column("branch"), result.parameter, result.column("stability")]
    drawn = result.branches[columns].copy()
    drawn.insert(2, " + ".join(names), result.branches[names].sum(axis=1, skipna=False))
    return drawn
