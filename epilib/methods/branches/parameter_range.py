"""A model with one parameter left free to move over a range."""

import math
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from epilib.methods.steady.conditions import Balance, Verdict
from epilib.models.model import Model

_NEAR_ZERO = 1e-9  # a range that ends at 0, where a model is often degenerate, stops this short


class ParameterRange:
    """The conditions for equilibrium as functions of the state and of the parameter `name`.

    The parameter is stretched by asinh, so that each decade of a wide range gets its due.
    """

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.name, self.low, self.high = model, name, low, high
        system = model.system
        self._values, self._index = model.values(), system.parameters.index(name)
        self._rates = system.function(map(_precise, system.equations))
        self._slopes = system.derivatives(system.equations, [*system.x, sp.Symbol(name)])

        widest = max(abs(low), abs(high))
        #: The order of magnitude at which the parameter is likely to matter.
        self.usual = min(widest, abs(self._values[self._index]) or widest)
        ends = [low or _NEAR_ZERO * self.usual, high or -_NEAR_ZERO * self.usual]
        self._unit = 0.1 * self.usual if low < 0 < high else min(map(abs, ends))
        self.bounds = (self.stretch(ends[0]), self.stretch(ends[1]))

        #: A value in the range at which nothing special is likely to happen.
        self.generic = low + (high - low) / math.e
        self._like = Balance(model, self.values(self.generic))
        self.laws, self.counters, self.size = self._like.laws, self._like.counters, self._like.size
        self._law_slopes = np.column_stack([self.laws, np.zeros(len(self.laws))])
        other = self.balance(low + (high - low) / math.sqrt(2)).laws
        self._laws_move = other.shape == self.laws.shape and not np.array_equal(other, self.laws)

    def stretch(self, value: float) -> float:
        return math.asinh(value / self._unit)

    def unstretch(self, q: float) -> float:
        return self._unit * float(np.sinh(q))

    def slope(self, q: float) -> float:
        """The derivative of the parameter by its stretched value."""
        return self._unit * float(np.cosh(q))

    def stride(self, q: float) -> float:
        """The longest step from `q` that still gives a smooth drawing."""
        return min((self.high - self.low) / 40 / self.slope(q), 0.6)

    def values(self, value: float) -> np.ndarray:
        """All the parameters, with the free one at `value`."""
        values = self._values.copy()
        values[self._index] = value
        return values

    def balance(self, value: float) -> Balance:
        return Balance(self.model, self.values(value), self._like)

    def laws_at(self, value: float) -> np.ndarray:
        return self.balance(value).laws if self._laws_move else self.laws

    def judge(self, x: np.ndarray, value: float, singular: bool = False) -> Verdict:
        return self.balance(value).judge(x[None], np.array([singular]))[0]

    def evaluate(self, x: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The rates, then each total's excess; and their slopes by state, then parameter."""
        p = self.values(value)
        residual = np.append(self._rates(0.0, x, p), self.laws @ x - self._like.totals)
        slopes = np.vstack([self._slopes(0.0, x, p), self._law_slopes])
        if np.isfinite(residual.sum() + slopes.sum()) and not self._laws_move:
            return residual, slopes
        return self._term_by_term(x, value) or (np.nan * residual, np.nan * slopes)

    def _term_by_term(self, x: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The same, more slowly, where a rate is 0/0 or a total's weights follow the parameter."""
        step = 1e-6 * self.slope(self.stretch(value))
        try:
            balances = [self.balance(value + shift) for shift in (0, step, -step)]
        except ValueError:  # a step has left the values at which the model is defined
            return None
        if any(each.laws.shape != self.laws.shape for each in balances):
            return None
        here, up, down = (
            np.append(each.net @ each.shapes(x[None])[0], each.laws @ x - each.totals)
            for each in balances
        )
        by_state = np.vstack([balances[0].net @ balances[0].slopes(x[None])[0], balances[0].laws])
        return here, np.column_stack([by_state, (up - down) / (2 * step)])


@lru_cache(maxsize=1024)
def _precise(rate: sp.Expr) -> sp.Expr:
    """The same rate, with 1 - exp(-I), 1 - q^I and log(1 + I) safe from rounding at a tiny I."""

    def difference(*terms: sp.Expr) -> sp.Expr:
        total = sp.Add(*terms)
        number, rest = total.as_coeff_Add()
        factor, power = rest.as_coeff_Mul()
        if not (number and factor == -number and (power.is_Pow or isinstance(power, sp.exp))):
            return total
        base, exponent = power.as_base_exp()
        if exponent.is_Integer:  # its base may be zero or negative
            return total
        return factor * expm1(exponent * logarithm(base))

    def logarithm(argument: sp.Expr) -> sp.Expr:
        return log1p(argument - 1) if sp.S.One in sp.Add.make_args(argument) else sp.log(argument)

    powers = (each for each in rate.atoms(sp.Pow) if not each.exp.is_Integer)
    if not (rate.has(sp.exp, sp.log) or list(powers)):
        return rate
    return rate.replace(sp.log, logarithm).replace(sp.Add, difference)
