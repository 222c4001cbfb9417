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


def canonical(expression: sp.Expr, state: frozenset[sp.Symbol]) -> Sum:
    """`expand`, with fractions in lowest terms, so that a common denominator changes nothing."""
    fractions = {
        each: sp.factor_terms(each.base) ** each.exp
        for each in expression.atoms(sp.Pow)
        if each.base.is_Add and each.exp.is_negative and each.free_symbols & state
    }
    terms = expand(expression.xreplace(fractions), state)
    pending = list(terms)
    while pending:
        if (key := pending.pop()) in terms:
            pending += _cancel(terms, key, state)
    return terms


def powers(product: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The exponent of each factor. A factor with any other than a rational exponent is whole."""
    pairs = ((each, *each.as_base_exp()) for each in sp.Mul.make_args(product) if each != 1)
    return dict((base, power) if power.is_Rational else (each, ONE) for each, base, power in pairs)


def is_multiple(product: sp.Expr, of: sp.Expr) -> bool:
    """Whether `product` has every factor `of` another, as `p*beta/N` has those of `beta/N`."""
    own = powers(product)
    return all(own.get(base, 0) / power >= 1 for base, power in powers(of).items())


def _cancel(terms: Sum, key: tuple[sp.Expr, sp.Expr], state: frozenset[sp.Symbol]) -> list:
    """Put I for S*I/N + I*I/N, if the term at `key` leads such a sum. Gives the key that is new."""
    coefficient, function = key
    for denominator, power in powers(function).items():
        if not denominator.is_Add or power > 0:
            continue
        parts = expand(denominator, state)
        (first_coefficient, first_function), first_number = next(iter(parts.items()))
        if not is_multiple(function, first_function):
            continue
        factor, rest = coefficient / first_coefficient, function / first_function
        number = terms[key] / first_number
        if all(terms.get((factor * c, rest * f)) == number * n for (c, f), n in parts.items()):
            for c, f in parts:
                del terms[factor * c, rest * f]
            whole = factor, rest * denominator
            if total := terms.pop(whole, 0) + number:
                terms[whole] = total
            return [whole]
    return []
