"""Dormand and Prince's method of order 8, for many draws at once.

Each of `LANES` lanes holds one draw, with its own time and step size, and takes the next draw as
soon as it is done. No number passes between lanes, so a draw's result depends on that draw alone.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.integrate import DOP853

from epilib.methods.compiling import OPTIONS, cached_kernel
from epilib.methods.kernels import weighted_sums

LANES = 16
MAX_STEPS = 50_000  # a draw that needs more, those that end at a stop aside, is taken to be stiff

# The error is held to a share of each compartment's own size, however small, so that an infection
# which dips very low comes back at the right time. Only a compartment that has yet to fill is
# allowed more: this share of the smallest initial value.
_EMPTY = 1e-20
_TINY = 1e-290

# Weights of the state and of the 12 stages in: each stage's state, the new state, and two errors.
_WEIGHTS = np.vstack([DOP853.A, DOP853.B, DOP853.E5[:12], DOP853.E3[:12]])
_combine = weighted_sums(np.column_stack([[1] * 13 + [0, 0], _WEIGHTS]))
_NODES = DOP853.C
_helper = register_jitable(**OPTIONS, forceinline=True)


class Batch(NamedTuple):
    """The draws to solve."""

    starts: np.ndarray  # (draw, compartment)
    drawn: np.ndarray  # (draw, varied parameter)
    varied: np.ndarray  # the places of those among all parameters
    step_times: np.ndarray  # when stepped parameters change, and then inf
    values: np.ndarray  # (stretch between those times, parameter)
    breaks: np.ndarray  # (draw, times at which a rate jumps or has a corner, and then inf)
    times: np.ndarray
    longest: float  # step
    rtol: float


@cached_kernel
def solve(rates: Any, batch: Batch, halt: np.ndarray, paths: np.ndarray) -> None:
    """Fill in `paths` (draw, time, compartment). A draw that is given up ends in NaN.

    `rates` takes the rows (state, parameters, t, h) to h times the rates of change.
    """
    count, n = batch.starts.shape
    inputs = np.zeros((n + batch.values.shape[1] + 2, LANES))
    stages = np.zeros((13, n, LANES))  # the state, then the stages
    work = np.zeros((3, n, LANES))
    clocks = np.zeros((6, LANES))
    state, floor, errors = stages[0], work[2], clocks[4:]
    t, stop, wish, h = clocks[0], clocks[1], clocks[2], inputs[-1]
    counters = np.zeros((4, LANES))
    draw, output, corner, steps = counters[0], counters[1], counters[2], counters[3]
    draw[:] = -1
    taken = done = 0
    while done < count and not halt[0]:
        for lane in range(LANES):
            if t[lane] < stop[lane] and steps[lane] < MAX_STEPS:
                steps[lane] += 1
                continue
            i, k = int(draw[lane]), int(output[lane])
            if i >= 0 and t[lane] == batch.times[k]:
                for c in range(n):
                    paths[i, k, c] = state[c, lane]
                k += 1
            if i >= 0 and (k == len(batch.times) or t[lane] != stop[lane]):
                if k < len(batch.times):
                    paths[i, -1, 0] = np.nan
                i, done = -1, done + 1
                stop[lane] = t[lane]
            fresh = i < 0 and taken < count
            if fresh:
                i, k, taken = taken, 1, taken + 1
                _start(batch, i, lane, state, floor)
                t[lane], wish[lane] = batch.times[0], 1e-3 * (batch.times[-1] - batch.times[0])
                corner[lane] = steps[lane] = 0
            if i >= 0:
                j = int(corner[lane])
                if fresh or batch.breaks[i, j] <= t[lane]:
                    _set_parameters(batch, i, lane, t[lane], inputs)
                while batch.breaks[i, j] <= t[lane]:
                    j += 1
                stop[lane], corner[lane] = min(batch.times[k], batch.breaks[i, j]), j
            draw[lane], output[lane] = i, k
        for lane in range(len(h)):
            h[lane] = min(wish[lane], batch.longest, stop[lane] - t[lane])
        _try_step(rates, t, inputs, stages, work)
        _measure_errors(state, inputs, work, batch.rtol, errors)
        _accept(errors, t, stop, h, wish, inputs, state)


@_helper
def _start(batch: Batch, i: int, lane: int, state: np.ndarray, floor: np.ndarray) -> None:
    smallest = 1.0
    for c in range(len(state)):
        state[c, lane] = batch.starts[i, c]
        if state[c, lane] > 0:
            smallest = min(smallest, state[c, lane])
    for c in range(len(state)):
        floor[c, lane] = max(_EMPTY * smallest, _TINY)


@_helper
def _set_parameters(batch: Batch, i: int, lane: int, t: float, inputs: np.ndarray) -> None:
    n, stretch = batch.starts.shape[1], 0
    while batch.step_times[stretch] <= t:
        stretch += 1
    for j in range(batch.values.shape[1]):
        inputs[n + j, lane] = batch.values[stretch, j]
    for j in range(len(batch.varied)):
        inputs[n + batch.varied[j], lane] = batch.drawn[i, j]


@_helper
def _try_step(
    rates: Any, t: np.ndarray, inputs: np.ndarray, stages: np.ndarray, work: np.ndarray
) -> None:
    """Leave the new state in `inputs`, and the estimates of its error in `work`."""
    trial, now, h = inputs[: stages.shape[1]], inputs[-2], inputs[-1]
    for stage in range(12):
        for lane in range(len(t)):
            # The ends move inwards by a rounding error, to stay on this side of a switch.
            margin = 4e-16 * (abs(t[lane]) + h[lane])
            now[lane] = t[lane] + min(max(_NODES[stage] * h[lane], margin), h[lane] - margin)
        _combine(stage, stages, trial)
        rates(inputs.ctypes, stages[stage + 1].ctypes)
    _combine(12, stages, trial)
    _combine(13, stages, work[0])
    _combine(14, stages, work[1])


@_helper
def _measure_errors(
    state: np.ndarray, new: np.ndarray, work: np.ndarray, rtol: float, errors: np.ndarray
) -> None:
    """Sum the squares of each estimate, in units of the tolerance."""
    for lane in range(errors.shape[1]):
        errors[0, lane] = errors[1, lane] = 0
    for c in range(len(state)):
        for lane in range(errors.shape[1]):
            old = rtol * abs(state[c, lane])
            work[2, c, lane] = floor = _TINY if old > work[2, c, lane] else work[2, c, lane]
            scale = 1 / (max(old, rtol * abs(new[c, lane])) + floor) + 0 * new[c, lane]
            errors[0, lane] += (work[0, c, lane] * scale) ** 2
            errors[1, lane] += (work[1, c, lane] * scale) ** 2


@_helper
def _accept(
    errors: np.ndarray,
    t: np.ndarray,
    stop: np.ndarray,
    h: np.ndarray,
    wish: np.ndarray,
    new: np.ndarray,
    state: np.ndarray,
) -> None:
    """Move on the lanes whose error is within the tolerance, and choose every next step."""
    for lane in range(len(t)):
        error = errors[0, lane] / np.sqrt(errors[0, lane] + 0.01 * errors[1, lane] + _TINY)
        errors[0, lane] = error = error if error < 1e6 else 1e6  # NaN too
        step = h[lane] * min(0.9 / np.sqrt(np.sqrt(np.sqrt(error))), 6.0)
        arrived = (error <= 1) & (h[lane] == stop[lane] - t[lane])
        wish[lane] = max(step, wish[lane]) if arrived else step
        t[lane] = stop[lane] if arrived else t[lane] + (h[lane] if error <= 1 else 0.0)
    for c in range(len(state)):
        for lane in range(len(t)):
            state[c, lane] = new[c, lane] if errors[0, lane] <= 1 else state[c, lane]
