"""What the analysis of a model found, in plain sentences of Markdown."""

from itertools import pairwise

import numpy as np
import pandas as pd

from epilib.errors import shorten
from epilib.methods.branches.continuation import SAME
from epilib.methods.branches.diagram import Diagram
from epilib.methods.runs.settling import CLOSE, settled
from epilib.methods.steady import naming
from epilib.methods.steady.conditions import Conditions
from epilib.methods.steady.equilibria import result_column
from epilib.methods.threshold.r0 import Reproduction
from epilib.models.model import Model
from epilib.report.display import plain

_AT_THRESHOLD = 1e-9  # an R0 this close to 1 is 1, but for rounding
_FOUR_DIGITS = 1e-3  # a relative difference that the numbers in a sentence barely show
_NOTHING = 1e-6  # of the peak: fewer cases than that are at the mercy of the solver's error
_SLIVER = 1e-8  # of a diagram's range: such as the gap at an end at 0, where branches stop short


def about_r0(reproduction: Reproduction) -> str:
    value = reproduction.value
    if abs(value - 1) < _AT_THRESHOLD:
        return "R0 is 1: the model is exactly at its threshold."
    shown = f"{value:.4g}" if abs(value - 1) > _FOUR_DIGITS else f"{value:.10g}"
    fate = "above 1, so a few cases can start an outbreak" if value > 1 else ""
    return f"R0 is {shown}. That is {fate or 'below 1, so a few cases die out'}."


def state_names(model: Model, states: pd.DataFrame) -> list[str]:
    """What to call each row of `equilibria`: its number, and its label as in `regions`."""
    amounts = states[list(model.compartments)].fillna(0).to_numpy(float)
    kinds = naming.kinds(Conditions(model), amounts)
    return [f"{number} ({shorten(kind, 40)})" for number, kind in enumerate(kinds, 1)]


def stable_states(model: Model, states: pd.DataFrame) -> pd.DataFrame:
    return states[states[result_column("stability", model.compartments)] == "stable"]


def about_equilibria(model: Model, states: pd.DataFrame, reproduction: Reproduction | None) -> str:
    """`states` is the table of `equilibria`, indexed by `state_names`."""
    if states.attrs["continuum"]:
        return "The equilibria form a line or surface, so where a run ends depends on its start."
    if states.empty:
        return "No non-negative equilibrium was found."
    count = "one equilibrium" if len(states) == 1 else f"{len(states)} equilibria"
    text = f"The model has {count}." if states.attrs["complete"] else f"The search found {count}."
    stable = stable_states(model, states)
    if stable.empty:
        verdicts = set(states[result_column("stability", model.compartments)])
        if "marginal" in verdicts:
            return f"{text} None is clearly stable: a marginal state lies on a threshold."
        return f"{text} None is stable, so runs may cycle or grow without bound."
    if len(stable) == 1:
        text += f" State {plain(stable.index[0])} is the only stable one."
    else:
        text += f" States {_listed(stable.index)} are stable, so the outcome depends on the start."
    if reproduction and reproduction.value < 1 and stable[list(model.infected)].to_numpy().any():
        text += " The infection can persist although R0 is below 1."
    return text


def about_run(model: Model, run: pd.DataFrame, states: pd.DataFrame | None) -> str:
    """Where the infection peaks in the trajectory `run`, and where the run ends."""
    unit, sentences = plain(model.time_unit.removesuffix("s") or "time"), []
    amounts = run[list(model.compartments)]
    if model.infected:
        cases = run[list(model.infected)].sum(axis=1)
        if not cases.any():
            sentences.append("No one is infected at the start, or at any time after.")
        elif cases.max() > (1 + _FOUR_DIGITS) * max(cases.iloc[0], cases.iloc[-1]):
            sentences.append(
                f"The infected compartments together peak at about {cases.max():.3g}, "
                f"near {unit} {cases.idxmax():.3g}."
            )
    text = f"At {unit} {run.index[-1]:g} the run"
    reached = settled(model, run.index.to_numpy(float), amounts.to_numpy(float)[None])[0]
    listed = pd.DataFrame() if states is None or states.attrs["continuum"] else states
    if np.isnan(reached).any():
        has_stable = len(listed) and len(stable_states(model, listed))
        text += " has not reached a stable equilibrium" if has_stable else " has not settled"
    elif name := _row_of(model, listed, reached):
        text += f" is close to state {plain(name)}"
    else:
        text += " has settled at an equilibrium"
    if model.infected:
        left = cases.iloc[-1]
        amount = f"{left:.3g}" if left > _NOTHING * cases.max() else "next to nothing"
        text += f", with {amount} in the infected compartments"
    return " ".join([*sentences, f"{text}."])


def about_bifurcations(model: Model, diagram: Diagram) -> list[str]:
    """A sentence for each point, then for each stretch without exactly one stable equilibrium."""
    name, sentences = plain(diagram.parameter), []
    for _, point in diagram.points.iterrows():
        residents = [each for each in model.infected if point[each] > 0]
        meaning = _meaning(residents, *(point[diagram.column(each)] for each in _DESCRIBED))
        sentences.append(f"At {name} = {point[diagram.parameter]:z.6g}, {meaning}.")
    low, high = diagram.limits
    if not sentences:
        sentences.append(f"No bifurcation was found for {name} from {low:g} to {high:g}.")
    if not diagram.continuum and (diagram.branches[diagram.column("stability")] == "stable").any():
        for start, end, count in _stable_counts(diagram):
            where = f"For {name} from {start:z.6g} to {end:z.6g}"
            if count > 1:
                sentences.append(f"{where}, {count} equilibria are stable at once.")
            elif not count:
                sentences.append(f"{where}, no equilibrium is stable.")
    return sentences


def about_elasticities(elasticities: pd.Series, what: str) -> str:
    """Which parameters move `what` the most."""
    ranked = by_size(elasticities)
    if ranked.empty:
        return f"No small change in a parameter moves {what}."
    effects = [f"{plain(name)} ({value:+.3g}%)" for name, value in ranked.head(3).items()]
    return f"For a rise of 1% in a parameter, {what} moves most with {_listed(effects, False)}."


def by_size(elasticities: pd.Series) -> pd.Series:
    """Those that are not zero, largest first. Ties keep their order."""
    rounded = elasticities.dropna().round(6)
    return rounded[rounded != 0].sort_values(key=lambda values: -values.abs(), kind="stable")


_DESCRIBED = ("kind", "direction", "invaders", "coefficient b", "angular frequency")


def _row_of(model: Model, states: pd.DataFrame, state: np.ndarray) -> str:
    """The name of the row of `states` that is the equilibrium `state`, if any."""
    if states.empty:
        return ""
    active = ~Conditions(model).counters
    rows = states[list(model.compartments)].to_numpy(float)
    same = np.isclose(rows, state, rtol=CLOSE, atol=0)[:, active].all(axis=1)
    return str(states.index[same.argmax()]) if same.any() else ""


def _meaning(
    residents: list[str], kind: str, direction: str, invaders: str, b: float, frequency: float
) -> str:
    if kind == "fold":
        return "two equilibria meet and vanish (a fold)"
    if kind == "hopf":
        period = 2 * np.pi / frequency
        return f"oscillations with a period of {period:.3g} start or stop growing (a Hopf point)"
    if not invaders or np.isnan(b):
        return "two branches meet (a transcritical point)"
    side, other = ("above", "below") if b > 0 else ("below", "above")
    text = f"there is a transcritical point: {side} it, {_listed(invaders.split(', '))} can grow"
    text += (
        f" from a trace in the presence of {_listed(residents)}" if residents else " from a trace"
    )
    if direction == "forward":
        text += ". It is forward: the new branch rises from zero on that same side"
    elif direction == "backward":
        text += f". It is backward: the new branch leans the other way, and exists {other} it"
    return text


def _stable_counts(diagram: Diagram) -> list[tuple[float, float, int]]:
    """The stretches between bifurcations, each with its number of stable equilibria."""
    table = diagram.branches
    values = table[diagram.parameter].to_numpy()
    verdicts, numbers = (table[diagram.column(each)].to_numpy() for each in ("stability", "branch"))
    stable, unstable = verdicts == "stable", verdicts == "unstable"
    steps = (stable[:-1] | stable[1:]) & ~(unstable[:-1] | unstable[1:]) & (np.diff(numbers) == 0)
    ends = table.groupby(diagram.column("branch")).nth([0, -1])[diagram.parameter]
    low, high = diagram.limits
    stretches: list[tuple[float, float, int]] = []
    for start, end in pairwise(sorted({low, high, *ends, *diagram.points[diagram.parameter]})):
        if end - start > SAME * abs(end) and end - start > _SLIVER * (high - low):
            middle = start + (end - start) / np.e
            count = int((steps & ((values[:-1] < middle) != (values[1:] < middle))).sum())
            start = stretches.pop()[0] if stretches and stretches[-1][2] == count else start
            stretches.append((start if stretches else low, end, count))
    return stretches


def _listed(names: pd.Index | list[str], escape: bool = True) -> str:
    *first, last = (plain(name) if escape else name for name in names)
    if len(first) > 5:
        return f"{first[0]} and {len(first)} others"
    return f"{', '.join(first)} and {last}" if first else last
