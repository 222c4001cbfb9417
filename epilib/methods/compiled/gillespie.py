"""Gillespie's direct method: wait an exponential time, then pick a flow by its rate."""

from typing import Any, NamedTuple

import numpy as np

from epilib.methods.compiled.cache import kernel_step, lean_kernel

BAD_RATE, RUNAWAY, BLOCKED = 1, 2, 3


class Process(NamedTuple):
    """A model's numbers, as `run` wants them."""

    start: np.ndarray  # individuals in each compartment
    population: float  # individuals in one unit of the model
    places: np.ndarray  # (flow, the compartments that it changes)
    amounts: np.ndarray  # (flow, by how much), filled up with zeros
    stops: np.ndarray  # the output times and the times at which a rate jumps, in order
    reported: np.ndarray  # whether each stop is an output time
    settings: np.ndarray  # (stop, parameter values and t on the way to that stop)
    most_events: int


def run(
    rates: Any, process: Process, generator: Any, halt: np.ndarray, paths: np.ndarray
) -> tuple[int, int, int, float]:
    """Fill in `paths` (run, time, compartment). `rates` takes (state, parameters, t) to the flows.

    Returns what went wrong, or 0, with its run, flow and time. Only `BLOCKED` lets the runs finish.
    """
    n = len(process.start)
    work = np.zeros(n), np.zeros(n + process.settings.shape[1]), np.zeros(len(process.places))
    return _run(rates, process, generator, halt, paths, work)


@lean_kernel
def _run(
    rates: Any, process: Process, generator: Any, halt: np.ndarray, paths: np.ndarray, work: Any
) -> tuple[int, int, int, float]:
    counts, inputs, rate = work
    n, flows, unit = len(counts), len(rate), 1 / process.population
    trouble = (0, 0, 0, 0.0)
    for i in range(len(paths)):
        for c in range(n):
            counts[c], inputs[c] = process.start[c], process.start[c] * unit
        t, output, events, total = process.stops[0], 0, 0, 0.0
        for k in range(len(process.stops)):
            for j in range(n, len(inputs)):
                inputs[j] = process.settings[k, j - n]
            while t < process.stops[k] and not halt[0]:
                wait, share = generator.standard_exponential() * unit, generator.random()
                rates(inputs.ctypes, rate.ctypes)
                before, total, lowest = total, 0.0, 0.0
                for flow in range(flows):
                    total, lowest = total + rate[flow], min(lowest, rate[flow])
                if not (lowest >= 0 and total < np.inf):
                    total, flow = _mend(process, counts, rate, before)
                    if flow >= 0:
                        return BAD_RATE, i, flow, t
                if total == 0 or t + wait / total >= process.stops[k]:
                    break  # waiting has no memory, so it may start again at the stop
                t += wait / total
                flow = _choose(rate, share * total)
                if _can_fire(process, flow, counts):
                    for j in range(process.places.shape[1]):
                        place = process.places[flow, j]
                        counts[place] += process.amounts[flow, j]
                        inputs[place] = counts[place] * unit
                elif not trouble[0]:
                    trouble = (BLOCKED, i, flow, t)
                events += 1
                if events > process.most_events:
                    return RUNAWAY, i, flow, t
            t = process.stops[k]
            if process.reported[k]:
                for c in range(n):
                    paths[i, output, c] = counts[c]
                output += 1
    return trouble


@kernel_step
def _choose(rate: np.ndarray, mark: float) -> int:
    """The flow at which the running sum of the rates passes `mark`. Counting beats a search."""
    flow, running = 0, 0.0
    for j in range(len(rate) - 1):
        running += rate[j]
        flow += running <= mark
    return flow


@kernel_step
def _can_fire(process: Process, flow: int, counts: np.ndarray) -> bool:
    enough = True
    for j in range(process.places.shape[1]):
        enough &= counts[process.places[flow, j]] + process.amounts[flow, j] >= 0
    return enough


@kernel_step
def _mend(
    process: Process, counts: np.ndarray, rate: np.ndarray, usual: float
) -> tuple[float, int]:
    """Zero the rates that are 0/0 with nobody to move, or negative by a rounding error.

    Returns the new total, and a flow whose rate is beyond mending, or -1.
    """
    total = alive = 0.0
    for c in range(len(counts)):
        alive += counts[c]
    for flow in range(len(rate)):
        if not 0 <= rate[flow] < np.inf:
            idle = np.isnan(rate[flow]) and not (alive and _can_fire(process, flow, counts))
            if not (idle or -1e-12 * max(usual, 1e-3) < rate[flow] < 0):
                return total, flow
            rate[flow] = 0
        total += rate[flow]
    return total, -1
