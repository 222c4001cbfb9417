"""The basic reproduction number, by the next-generation matrix F V^-1."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import sympy as sp
from scipy.sparse.csgraph import connected_components

from epilib.errors import InputError
from epilib.methods.steady.conservation import conserved_totals
from epilib.methods.threshold.disease_free import DiseaseFree, disease_free
from epilib.methods.threshold.infections import new_infections
from epilib.methods.threshold.r0_formula import (
    Values,
    equilibrium_formula,
    exact,
    spectral_radius,
    tidy,
)
from epilib.models.expressions import TIME, derivative
from epilib.models.model import Model, require_model

_ASK = 'Name them under [new_infections], as in E = "beta*S*I/N".'


def r0(model: Model) -> "Reproduction":
    """R0 of `model`, as a number and as a formula, with one component for each strain."""
    require_model(model)
    if not model.infected:
        raise InputError(
            'R0 needs to know the infected compartments. List them, as in infected = ["E", "I"], '
            "at the top of the model file or in load_model."
        )
    model.require_constant("r0")
    with np.errstate(all="ignore"):
        return Reproduction(model, disease_free(model))


@dataclass(frozen=True)
class Component:
    """The reproduction number of one strain or disease, which cycles through `compartments`."""

    compartments: tuple[str, ...]
    value: float
    _whole: "Reproduction" = field(repr=False, compare=False)

    @cached_property
    def expression(self) -> sp.Expr | None:
        """The formula, or None if there is no closed form of readable size."""
        whole = self._whole
        block = [whole.infected.index(name) for name in self.compartments]
        return spectral_radius(whole.F.extract(block, block), whole.V.extract(block, block))


class Reproduction:
    """What `r0` returns. Formulas are worked out when they are first asked for.

    Attributes:
        value: R0, the largest of the components.
        components: each strain's own number, keyed by its compartments.
        state: the disease-free state that was used.
        new_infections: the terms that were counted as new infections.
        matrix: the next-generation matrix, in numbers.
        infected: the order of the rows and columns of `matrix`, `F` and `V`.
    """

    def __init__(self, model: Model, free: DiseaseFree) -> None:
        self._model, self._free = model, free
        self.infected = model.infected
        self.state = dict(zip(model.compartments, free.state.tolist(), strict=True))
        self.new_infections = new_infections(model, free.state)
        if not self.new_infections:
            raise InputError(f"no term can be told apart as new infections. {_ASK}")
        self._gains = [self.new_infections.get(name, sp.S.Zero) for name in self.infected]
        self._losses = [
            gain - model.equations[name]
            for name, gain in zip(self.infected, self._gains, strict=True)
        ]
        self._by = [sp.Symbol(name) for name in self.infected]

        F, V = self._matrices(free.state, model.values())
        _check_signs(F, V, self.infected)
        self.components: dict[str, Component] = {}
        self._blocks = {}
        for block, transmits in self._cycles():
            names = tuple(self.infected[i] for i in block)
            _check_decay(V[np.ix_(block, block)], names, transmits)
            if transmits:
                self.components[", ".join(names)] = Component(names, _radius(F, V, block), self)
                self._blocks[", ".join(names)] = block
        self.value = max((each.value for each in self.components.values()), default=0.0)
        generations = F @ np.linalg.pinv(V)
        generations[np.abs(generations) < 1e-13 * np.abs(generations).max()] = 0
        self.matrix = pd.DataFrame(generations, index=self.infected, columns=self.infected)

    def __repr__(self) -> str:
        return f"<R0 = {self.value:.6g}>"

    def __float__(self) -> float:
        return self.value

    @cached_property
    def expression(self) -> sp.Expr | None:
        """R0 in terms of the parameters, or None if there is no closed form of readable size."""
        parts = [each.expression for each in self.components.values()]
        if any(part is None for part in parts):
            return None
        return sp.Max(*parts, evaluate=False) if len(set(parts)) > 1 else [*parts, sp.S.Zero][0]

    @cached_property
    def F(self) -> sp.Matrix:
        """New infections in each infected compartment (row) by each (column), as formulas."""
        return self._linearised(self._gains)

    @cached_property
    def V(self) -> sp.Matrix:
        """All other changes of the infected compartments, as losses."""
        return self._linearised(self._losses)

    @cached_property
    def elasticities(self) -> pd.Series:
        """The relative change in R0 for a relative change in each parameter."""
        x, p = self._free.state, self._model.values()
        found = np.zeros(len(p))
        if self.value > 0:
            block = self._blocks[max(self.components, key=lambda key: self.components[key].value)]
            step = 1e-5
            for j, (dx, dp) in enumerate(zip(self._state_slopes().T, np.diag(p), strict=True)):
                high, low = (
                    _radius(*self._matrices(x + h * p[j] * dx, p + h * dp), block)
                    for h in (step, -step)
                )
                found[j] = (high - low) / (2 * step * self.value)
        return pd.Series(
            found.round(9) + 0.0, index=list(self._model.parameters), name="elasticity"
        )

    @cached_property
    def notes(self) -> list[str]:
        """What a reader should know about this R0, in sentences."""
        notes = list(self._free.notes)
        if len(self.components) > 1:
            notes.append(f"R0 is the largest of {len(self.components)} components.")
        if not self.components:
            notes.append(
                "R0 is 0 because new infections vanish to first order at the disease-free state. "
                "A large introduction may still spread."
            )
        for name, component in self.components.items():
            if (
                component.value > 0
                and not self.matrix.to_numpy().diagonal()[self._blocks[name]].any()
            ):
                notes.append(
                    f"Infection alternates between the hosts in {name}, and each step counts as a "
                    "generation. With host and vector, R0 is thus the square root of the number "
                    "of host cases from one host case. Both are 1 at the same threshold."
                )
        if self.expression is None:
            notes.append("R0 has no closed form of readable size here, so it is a number only.")
        elif self._free.healthy and self._solved is None:
            notes.append(
                "The disease-free state has no simple formula, so it enters the formula for R0 "
                "as numbers, which hold at these parameter values only."
            )
        return notes

    def _matrices(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = self._model.system.derivatives(self._gains + self._losses, self._by)(0.0, x, p)
        return both[: len(self._by)], both[len(self._by) :]

    def _cycles(self) -> list[tuple[list[int], bool]]:
        """The groups of compartments that feed one another, and whether by transmission.

        A parameter at 0 counts as present, so that a strain keeps its component when it is off.
        """
        p = self._model.values()
        F, V = self._matrices(self._free.state, np.where(p == 0, 0.37, 0.97 * p))
        _, group = connected_components((F != 0) | (V != 0), connection="strong")
        blocks = [np.flatnonzero(group == each).tolist() for each in dict.fromkeys(group)]
        return [(block, bool(F[np.ix_(block, block)].any())) for block in blocks]

    def _state_slopes(self) -> np.ndarray:
        """How the disease-free state moves with each parameter, with conserved totals fixed."""
        model, healthy = self._model, self._free.healthy
        slopes = np.zeros((len(model.compartments), len(model.parameters)))
        if healthy is not None:
            system, laws = healthy.system, conserved_totals(healthy)
            at = (0.0, healthy.vector(self.state), model.values())
            left = np.vstack([system.derivatives(system.equations, system.x)(*at), laws])
            right = system.derivatives(system.equations, system.p)(*at)
            right = np.vstack([right, np.zeros((len(laws), right.shape[1]))])
            rows = [model.compartments.index(name) for name in system.compartments]
            slopes[rows] = -np.linalg.lstsq(left, right, rcond=1e-14)[0]
        return slopes

    @cached_property
    def _solved(self) -> Values | None:
        if self._free.healthy is None:
            return None
        numbers = {**self.state, **self._model.parameters, TIME.name: 0.0}
        point = {
            sp.Symbol(name): sp.Float(value) if value else sp.S.Zero
            for name, value in numbers.items()
        }
        return equilibrium_formula(self._free.healthy, point)

    def _linearised(self, rates: list[sp.Expr]) -> sp.Matrix:
        state = {sp.Symbol(name): exact(value) for name, value in self.state.items()}
        state |= self._solved or {}
        slopes = [[derivative(f, x) if f.has(x) else sp.S.Zero for x in self._by] for f in rates]
        matrix = sp.Matrix(slopes).xreplace(state)
        return matrix.applyfunc(tidy) if len(rates) <= 12 else matrix


def _radius(F: np.ndarray, V: np.ndarray, block: list[int]) -> float:
    part = np.ix_(block, block)
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(V[part], F[part]))).max())


def _check_signs(F: np.ndarray, V: np.ndarray, names: tuple[str, ...]) -> None:
    """The assumptions of van den Driessche and Watmough (2002) on F and V."""
    transfers = np.diag(V.diagonal()) - V
    for faulty, cause in [
        (
            ~np.isfinite(F + V),
            "the rate of {0} has no finite derivative by {1} at the disease-free state, "
            "as happens with a power below 1 or with 0/0",
        ),
        (-1e-12 * np.abs(F).max() > F, f"new infections in {{0}} fall as {{1}} rises. {_ASK}"),
        (
            transfers < -1e-12 * np.abs(V).max(),
            f"apart from new infections, {{1}} drains {{0}} even when {{0}} is empty. {_ASK}",
        ),
    ]:
        for i, j in np.argwhere(faulty):
            raise InputError(f"there is no R0: {cause.format(names[i], names[j]).rstrip('.')}.")


def _check_decay(V: np.ndarray, names: tuple[str, ...], transmits: bool) -> None:
    slowest, noise = np.linalg.eigvals(V).real.min(), 1e-13 * np.abs(V).max()
    if slowest < -noise:
        raise InputError(
            f"there is no R0: {', '.join(names)} would grow even without the terms that were "
            f"taken as new infections, so there must be others. {_ASK}"
        )
    if transmits and slowest <= noise:
        raise InputError(
            f"R0 is infinite: no one ever leaves {', '.join(names)}, so a case infects for ever. "
            "Give it a positive rate of recovery or death."
        )
