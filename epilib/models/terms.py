"""The canonical form of a rate: a sum of terms, however it was factored or multiplied out.

In the term `2*beta*S*I/N` the number is 2, the coefficient `beta` depends on parameters alone, and
the state function `S*I/N` holds the rest.
"""

import math
from collections import defaultdict
from itertools import product

import sympy as sp

MAX_POWER = 8  # a higher power of a sum is not multiplied out
MAX_TERMS = 2000  # nor is a product that would give more terms than this

#: (coefficient, state function) -> number
Sum = dict[tuple[sp.Expr, sp.Expr], sp.Expr]
ONE = sp.S.One


def expand(expression: sp.Expr, state: frozenset[sp.Symbol]) -> Sum:
    """Multiply out sums, but not those in a denominator or under a function."""
    parts: list[Sum] = []
    if expression.is_Add and not _is_probability(expression):
        total: Sum = defaultdict(int)
        for each in expression.args:
            for key, number in expand(each, state).items():
                total[key] += number
        return {key: number for key, number in total.items() if number != 0}
    if expression.is_Rational:
        return {(ONE, ONE): expression} if expression != 0 else {}
    if expression.is_Mul:
        parts = [expand(each, state) for each in expression.args]
    elif expression.is_Pow and expression.base.is_Add and expression.exp in range(MAX_POWER + 1):
        parts = [expand(expression.base, state)] * int(expression.exp)
    if not parts or math.prod(len(each) for each in parts) > MAX_TERMS:
        return {(ONE, expression) if expression.free_symbols & state else (expression, ONE): ONE}
    total = defaultdict(int)
    for chosen in product(*(each.items() for each in parts)):
        keys, numbers = zip(*chosen, strict=True)
        coefficients, functions = zip(*keys, strict=True)
        total[sp.Mul(*coefficients), sp.Mul(*functions)] += sp.Mul(*numbers)
    return {key: number for key, number in total.items() if number != 0}


def _is_probability(expression: sp.Expr) -> bool:
    """Whether this is like 1 - exp(-I), whose two parts are far larger than their sum."""
    number, rest = expression.as_coeff_Add()
    return number == 1 and isinstance(-rest, sp.exp)
