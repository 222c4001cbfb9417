"""Solving many draws at once, one step for all of them at a time.

Each of `LANES` lanes holds one draw, with its own time and step size, and takes the next draw as
soon as it is done. No number passes between lanes, so a draw's result depends on that draw alone.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from epilib.methods.compiled import dop853
from epilib.methods.compiled.cache import kernel_step, lean_kernel
from epilib.methods.compiled.dop853 import ERROR, LARGEST, NODES, PEAK, STATE, TRIAL
from epilib.methods.compiled.kernels import Program, compile_program

LANES = 32
# A draw may take so many steps, spread evenly over its run, and so many more at any time. One that
# needs more, those that end at a stop aside, is taken to be stiff.
MAX_STEPS, SPARE_STEPS = 100_000, 5000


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
    forced: bool  # whether the rates use t


class _Lanes(NamedTuple):
    """Work in progress, laid out as `dop853` describes. The last index is always the lane."""

    t: np.ndarray
    wish: np.ndarray  # the step to take if no stop is in the way
    blocks: np.ndarray  # (block, compartment, lane)
    h: np.ndarray
    stop: np.ndarray  # the next output or break time
    now: np.ndarray  # the time of a stage
    parameters: np.ndarray
    steps: np.ndarray  # taken so far
    places: np.ndarray  # which draw (-1 for none), which output time and which break time


def solve(rates: Program, batch: Batch, careful: bool, halt: np.ndarray) -> np.ndarray:
    """The array (draw, time, compartment). A draw that is given up, or halted, ends in NaN."""
    n = batch.starts.shape[1]
    lanes = _empty_lanes(n, batch.values.shape[1])
    routines = [*_routines(n, careful), compile_program(rates, LANES)]
    paths = np.full((len(batch.starts), len(batch.times), n), np.nan)
    paths[:, 0] = batch.starts
    if len(batch.times) > 1:
        _solve(tuple(each.ctypes for each in routines), batch, halt, paths, lanes)
    return paths


def _empty_lanes(n: int, parameters: int) -> _Lanes:
    rows = 2 + (TRIAL + 1) * n + 3 + parameters
    memory = np.zeros(rows * LANES + 8)
    first = -memory.ctypes.data % 64 // 8  # vectors load faster from round addresses
    table = memory[first : first + rows * LANES].reshape(rows, LANES)
    blocks, rest = table[2 : -3 - parameters].reshape(-1, n, LANES), table[-3 - parameters :]
    counts = np.zeros(LANES), np.full((3, LANES), -1)
    return _Lanes(table[0], table[1], blocks, rest[0], rest[1], rest[2], rest[3:], *counts)


@lru_cache(maxsize=64)
def _routines(n: int, careful: bool) -> list[Any]:
    """The parts of a step that depend only on the number of compartments."""
    each_compartment = [*dop853.sums(), dop853.weigh(careful)]
    routines = [compile_program(program, n * LANES) for program in each_compartment]
    return [*routines, compile_program(dop853.judge(n), LANES)]


@lean_kernel
def _solve(routines: Any, batch: Batch, halt: np.ndarray, paths: np.ndarray, lanes: _Lanes) -> None:
    taken = done = 0
    begin, pace = batch.times[0], MAX_STEPS / (batch.times[-1] - batch.times[0])
    while done < len(paths) and not halt[0]:
        for lane in range(LANES):
            t = lanes.t[lane]
            on_pace = lanes.steps[lane] < SPARE_STEPS + pace * (t - begin)
            if t < lanes.stop[lane] and t < t + lanes.wish[lane] and on_pace:
                lanes.steps[lane] += 1
            else:
                if lanes.places[0, lane] >= 0 and _arrive(batch, lanes, lane, paths):
                    lanes.places[0, lane], lanes.stop[lane] = -1, t
                    done += 1
                if lanes.places[0, lane] < 0 and taken < len(paths):
                    _start(batch, lanes, lane, taken)
                    taken += 1
                if lanes.places[0, lane] >= 0:
                    _set_course(batch, lanes, lane)
            lanes.h[lane] = min(lanes.wish[lane], batch.longest, lanes.stop[lane] - lanes.t[lane])
        _step(routines, lanes, batch.forced)


@kernel_step
def _step(routines: Any, lanes: _Lanes, forced: bool) -> None:
    end, estimate, weigh, judge, rates = routines[12:]
    blocks, trial = lanes.blocks, lanes.blocks[TRIAL]
    for stage in range(12):
        for lane in range(LANES if forced else 0):
            # The ends move inwards by a rounding error, to stay on this side of a switch.
            t, h = lanes.t[lane], lanes.h[lane]
            margin = 4e-16 * (abs(t) + h)
            lanes.now[lane] = t + min(max(NODES[stage] * h, margin), h - margin)
        routines[stage](blocks.ctypes, trial.ctypes)
        rates(trial.ctypes, blocks[STATE + 1 + stage].ctypes)
    end(blocks.ctypes, trial.ctypes)
    estimate(blocks.ctypes, blocks[ERROR].ctypes)
    weigh(blocks.ctypes, blocks[PEAK].ctypes)
    judge(lanes.t.ctypes, lanes.t.ctypes)


@kernel_step
def _arrive(batch: Batch, lanes: _Lanes, lane: int, paths: np.ndarray) -> bool:
    """Keep the state if this is an output time. Returns whether the draw is over."""
    draw, output = lanes.places[0, lane], lanes.places[1, lane]
    if lanes.t[lane] == batch.times[output]:
        for c in range(paths.shape[2]):
            paths[draw, output, c] = lanes.blocks[STATE, c, lane]
        lanes.places[1, lane] = output + 1
    return lanes.t[lane] != lanes.stop[lane] or lanes.places[1, lane] == len(batch.times)


@kernel_step
def _start(batch: Batch, lanes: _Lanes, lane: int, draw: int) -> None:
    largest = 0.0
    for c in range(batch.starts.shape[1]):
        lanes.blocks[STATE, c, lane] = batch.starts[draw, c]
        largest = max(largest, batch.starts[draw, c])
    for c in range(batch.starts.shape[1]):
        lanes.blocks[LARGEST, c, lane], lanes.blocks[PEAK, c, lane] = largest, 0
    lanes.places[0, lane], lanes.places[1, lane], lanes.places[2, lane] = draw, 1, 0
    lanes.t[lane], lanes.steps[lane] = batch.times[0], 0
    lanes.wish[lane] = 1e-3 * (batch.times[-1] - batch.times[0])


@kernel_step
def _set_course(batch: Batch, lanes: _Lanes, lane: int) -> None:
    """Find the next stop, and after a break the parameter values that are now in force."""
    draw, passed, t = lanes.places[0, lane], lanes.places[2, lane], lanes.t[lane]
    if t == batch.times[0] or batch.breaks[draw, passed] <= t:
        stretch = 0
        while batch.step_times[stretch] <= t:
            stretch += 1
        for j in range(batch.values.shape[1]):
            lanes.parameters[j, lane] = batch.values[stretch, j]
        for j in range(len(batch.varied)):
            lanes.parameters[batch.varied[j], lane] = batch.drawn[draw, j]
        while batch.breaks[draw, passed] <= t:
            passed += 1
    lanes.places[2, lane] = passed
    lanes.stop[lane] = min(batch.times[lanes.places[1, lane]], batch.breaks[draw, passed])
