"""A model's formulas as machine code that works on several draws, or lanes, at once.

Formulas first become a program: a list of arithmetic steps, free of names. Each step then becomes
one vector instruction. Going through Python source instead would take minutes for a large model.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epilib.methods.compiling import cached_callback

_WIDTH = 4  # numbers in a vector instruction
_POINTER = types.CPointer(types.float64)
_ARITHMETIC = {"Add": "fadd", "Mul": "fmul", "subtract": "fsub", "divide": "fdiv"}
_LOGIC = {"And": "and_", "Or": "or_", "Xor": "xor"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ELEMENTARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh gamma"
_FUNCTIONS: dict[str, Any] = {name: getattr(math, name) for name in _ELEMENTARY.split()}
_FUNCTIONS |= {"Pow": math.pow, "Abs": math.fabs, "floor": np.floor, "ceiling": np.ceil}
_FUNCTIONS |= {"Min": np.minimum, "Max": np.maximum, "sign": np.sign, "Mod": np.mod}


class Program(NamedTuple):
    """Each step is an operation and the earlier steps that it works on."""

    steps: tuple[tuple[Any, ...], ...]
    results: tuple[int, ...]


def translate(formulas: Iterable[sp.Expr], inputs: Sequence[sp.Symbol]) -> Program:
    """The program for `formulas`, in which no step occurs twice.

    Raises NotImplementedError for a function that has no machine code here.
    """
    steps: dict[tuple[Any, ...], int] = {}

    def step(*operation: Any) -> int:
        return steps.setdefault(operation, len(steps))

    def fold(name: str, operands: Iterable[int]) -> int:
        return reduce(lambda a, b: step(name, a, b), operands)

    def power(base: int, n: int) -> int:
        return base if n == 1 else step("Mul", power(base, n // 2), power(base, n - n // 2))

    @cache
    def visit(formula: Any) -> int:
        name, parts = type(formula).__name__, formula.args
        if formula.is_Symbol:
            return step("input", rows[formula])
        if formula in (sp.true, sp.false):
            return visit(sp.Eq(0, int(not formula), evaluate=False))
        if not parts:
            return step("number", float(formula))
        if formula.is_Relational:
            return step(formula.rel_op, *map(visit, parts))
        if name == "Piecewise":
            otherwise = visit(sp.nan)
            for value, condition in reversed(parts):
                otherwise = step("select", visit(condition), visit(value), otherwise)
            return otherwise
        if name == "Not":
            return step("Xor", visit(parts[0]), visit(sp.true))
        if name == "Add":
            losses = [term for term in parts[1:] if term.as_coeff_Mul()[0] == -1]
            gains = fold("Add", (visit(term) for term in parts if term not in losses))
            return fold("subtract", [gains, *(visit(-term) for term in losses)])
        if name == "Pow" and parts[1].is_Integer and 0 < abs(parts[1]) <= 16:
            product = power(visit(parts[0]), abs(int(parts[1])))
            return product if parts[1] > 0 else step("divide", visit(sp.S.One), product)
        if name in ("Mul", "Min", "Max", *_LOGIC):
            return fold(name, map(visit, parts))
        if name in _FUNCTIONS:
            return step(name, *map(visit, parts))
        raise NotImplementedError(name)

    rows = {symbol: row for row, symbol in enumerate(inputs)}
    results = tuple(visit(formula) for formula in formulas)
    return Program(tuple(steps), results)


@lru_cache(maxsize=64)
def compile_program(program: Program, lanes: int) -> Any:
    """A function of two arrays, (input, lane) and (result, lane), that fills in the second."""
    width = min(lanes, _WIDTH)

    def emit(context: Any, builder: Any, signature: Any, arrays: Any) -> None:
        with cgutils.for_range(builder, cgutils.intp_t(lanes // width)) as loop:
            inputs, results = (_vectors(builder, each, width, loop.index) for each in arrays)
            values: list[Any] = []
            for name, *operands in program.steps:
                if name == "input":
                    values.append(builder.load(inputs(operands[0] * lanes // width), align=8))
                elif name == "number":
                    values.append(_constant(operands[0], width))
                else:
                    values.append(_operate(context, builder, name, [values[i] for i in operands]))
            for row, result in enumerate(program.results):
                builder.store(values[result], results(row * lanes // width), align=8)

    signature = types.void(_POINTER, _POINTER)
    body = intrinsic(lambda typing, inputs, results: (signature, emit))
    return cached_callback(lambda a, b: body(a, b), signature, repr((program, lanes)))


def weighted_sums(table: np.ndarray) -> Any:
    """For use in a kernel: `f(i, terms, out)`, which sets `out` to `table[i] @ terms`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        terms, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (1, 2)
        )
        count = builder.udiv(out.nitems, cgutils.intp_t(_WIDTH))
        for i, weights in enumerate(table):
            chosen = builder.icmp_signed("==", arguments[0], arguments[0].type(i))
            with builder.if_then(chosen), cgutils.for_range(builder, count) as loop:
                total = None
                for j in np.flatnonzero(weights).tolist():
                    row = builder.add(builder.mul(count, cgutils.intp_t(j)), loop.index)
                    term = builder.load(_vectors(builder, terms.data, _WIDTH, row)(0), align=8)
                    term = _operate(context, builder, "Mul", [term, _constant(weights[j], _WIDTH)])
                    total = _operate(context, builder, "Add", [total, term]) if total else term
                builder.store(total, _vectors(builder, out.data, _WIDTH, loop.index)(0), align=8)

    return intrinsic(lambda typing, i, terms, out: (types.void(types.intp, terms, out), emit))


def _vectors(builder: Any, array: Any, width: int, first: Any) -> Callable[[int], Any]:
    """The addresses of an array's vectors, counted from the `first`."""
    vectors = builder.bitcast(array, ir.VectorType(ir.DoubleType(), width).as_pointer())
    start = builder.gep(vectors, [first])
    return lambda offset: builder.gep(start, [cgutils.intp_t(offset)])


def _constant(number: float, width: int) -> Any:
    return ir.Constant(ir.VectorType(ir.DoubleType(), width), [float(number)] * width)


def _operate(context: Any, builder: Any, name: str, operands: list[Any]) -> Any:
    """Emit one operation on vectors."""
    if name in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[name])(*operands, flags=["contract"])
    if name in _LOGIC:
        return getattr(builder, _LOGIC[name])(*operands)
    if name in _COMPARISONS:
        return builder.fcmp_ordered(name, *operands)
    if name == "select":
        return builder.select(*operands)
    scalars = [types.float64] * len(operands)
    function = context.get_function(_FUNCTIONS[name], types.float64(*scalars))
    result = operands[0]
    for lane in map(cgutils.int32_t, range(result.type.count)):
        value = function(builder, [builder.extract_element(each, lane) for each in operands])
        result = builder.insert_element(result, value, lane)
    return result
