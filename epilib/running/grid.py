"""The combinations that the --grid options of a sweep ask for."""

import math
from collections.abc import Iterable
from itertools import product

from epilib.errors import InputError, shorten

MAX_RUNS = 10_000


def combinations(options: Iterable[str]) -> list[dict[str, str]]:
    """Every combination of options such as `beta=0.1,0.2`. A comma always separates."""
    axes: dict[str, list[str]] = {}
    for option in options:
        name, _, listed = (part.strip() for part in option.partition("="))
        values = [value.strip() for value in listed.split(",")]
        if not (name and all(values)):
            raise InputError(
                f"--grid {shorten(option)}: expected a name and its values, as in beta=0.1,0.2."
            )
        if name in axes:
            raise InputError(f"--grid has {name} twice. Put all its values in one option.")
        axes[name] = list(dict.fromkeys(values))
    if (runs := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(
            f"the grid has {runs:,} runs, and the limit is {MAX_RUNS:,}. Use fewer values, or "
            "epilib.ensemble if trajectories are all you need."
        )
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
