"""R0 as a formula. Every step has a bound on its work, and gives None beyond it."""

from itertools import combinations, islice

import numpy as np
import sympy as sp

from epilib.methods.steady.conservation import conserved_totals
from epilib.models.model import Model

MAX_UNKNOWNS = 24
MAX_NODES = 2000  # in a formula that is still of use to a reader
FACTOR_NODES, FACTOR_SYMBOLS = 250, 14  # beyond these, SymPy's factoring can take minutes
Values = dict[sp.Symbol, sp.Expr]


def exact(value: float) -> sp.Expr:
    """A computed number as a formula would show it, without its round-off."""
    rounded = sp.Rational(f"{value:.13g}")
    return rounded if rounded.q <= 10**4 else sp.Float(value, 15)


def equilibrium_formula(model: Model, point: Values) -> Values | None:
    """The equilibrium that `point` gives in numbers, in terms of the parameters.

    One equation after another is solved for an unknown in which it is linear.
    """
    unknowns = model.system.x
    if len(unknowns) > MAX_UNKNOWNS:
        return None
    equations = [
        sp.Add(*(exact(w) * x for w, x in zip(law, unknowns, strict=True)))
        - exact(law @ model.start)
        for law in conserved_totals(model)
    ]
    equations += model.system.equations
    solved: Values = {}
    while len(solved) < len(unknowns):
        free = [each for each in unknowns if each not in solved]
        pending = sorted((each.xreplace(solved) for each in equations), key=_nodes)
        step = next(filter(None, (_solve_linear(each, free, point) for each in pending)), None)
        if step is None:
            return None
        solved = {name: tidy(value.xreplace(step)) for name, value in solved.items()} | step
    return solved


def spectral_radius(F: sp.Matrix, V: sp.Matrix) -> sp.Expr | None:
    """The spectral radius of F V^-1, where that matrix has rank 1 or 2, or is one cycle."""
    rows = [i for i in range(F.rows) if any(entry != 0 for entry in F.row(i))]
    if not rows:
        return sp.S.Zero
    inverse = _inverse_columns(V, rows) if F.rows <= MAX_UNKNOWNS else None
    if inverse is None:
        return None
    K = F.extract(rows, list(range(F.cols))) * inverse
    if sum(map(_nodes, K)) > 10 * MAX_NODES:
        return None
    generator = np.random.default_rng(0)
    anywhere = {each: generator.uniform(0.2, 0.8) for each in sorted(K.free_symbols, key=str)}
    sample = np.array(K.xreplace(anywhere).evalf(), dtype=complex)
    rank = np.linalg.matrix_rank(sample, rtol=1e-11)
    if rank <= 1:
        radius = tidy(K.trace())
    elif np.count_nonzero(sample) == K.rows and K.trace() == 0:
        radius = tidy(sp.Mul(*(entry for entry in K if entry != 0))) ** sp.Rational(1, K.rows)
    elif rank == 2:
        pairs = combinations(range(K.rows), 2)
        minors = sp.Add(*(K[i, i] * K[j, j] - K[i, j] * K[j, i] for i, j in pairs))
        half = tidy(K.trace() / 2)
        radius = half + sp.sqrt(half**2 - tidy(minors))
    else:
        return None
    return radius if _nodes(radius) <= MAX_NODES else None


def tidy(expression: sp.Expr) -> sp.Expr:
    """`expression` factored, if that is quick and makes it no longer."""
    if not _can_factor(expression):
        return expression
    return min(sp.factor(expression), sp.factor_terms(expression), key=_nodes)


def _solve_linear(equation: sp.Expr, free: list[sp.Symbol], point: Values) -> Values | None:
    if not equation.has(*free) or not _can_factor(equation):
        return None
    for factor in sp.Mul.make_args(sp.numer(sp.factor(equation))):
        factor = factor.base if factor.is_Pow else factor
        for unknown in free:
            slope = factor.diff(unknown)
            if slope.has(unknown) or slope.xreplace(point) == 0:
                continue
            root = -factor.xreplace({unknown: sp.S.Zero}) / slope
            found = complex(root.xreplace(point))
            if np.isclose(found, float(point[unknown]), rtol=1e-8, atol=1e-13):
                return {unknown: tidy(root)}
    return None


def _inverse_columns(V: sp.Matrix, columns: list[int]) -> sp.Matrix | None:
    """Gauss-Jordan elimination with no simplifying. An M-matrix needs no pivoting."""
    n = V.rows
    rows = [[*V.row(i), *(sp.Integer(i == j) for j in columns)] for i in range(n)]
    for k in range(n):
        for i in range(n):
            if i != k and rows[i][k] != 0:
                ratio = rows[i][k] / rows[k][k]
                rows[i] = [a - ratio * b for a, b in zip(rows[i], rows[k], strict=True)]
                rows[i][k] = sp.S.Zero
                if any(_nodes(entry) > MAX_NODES for entry in rows[i]):
                    return None
    return sp.Matrix([[entry / rows[i][i] for entry in rows[i][n:]] for i in range(n)])


def _nodes(expression: sp.Expr) -> int:
    """The size of a formula, counted only as far as matters."""
    return sum(1 for _ in islice(sp.preorder_traversal(expression), MAX_NODES + 1))


def _can_factor(expression: sp.Expr) -> bool:
    if _nodes(expression) > FACTOR_NODES or len(expression.free_symbols) > FACTOR_SYMBOLS:
        return False
    powers = (each.exp for each in expression.atoms(sp.Pow) if each.exp.is_number)
    return all(abs(power) <= 3 for power in powers)
