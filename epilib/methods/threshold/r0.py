"""The basic reproduction number, by the next-generation matrix F V^-1."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import sympy as sp

from epilib.errors import Doubt, InputError, tell
from epilib.methods.threshold.disease_free import DiseaseFree, disease_free
from epilib.methods.threshold.elasticities import elasticity, population_sizes
from epilib.methods.threshold.infections import HOW_TO_SET
from epilib.methods.threshold.next_generation import NextGeneration
from epilib.methods.threshold.r0_formula import (
    Values,
    equilibrium_formula,
    exact,
    spectral_radius,
    tidy,
)
from epilib.models.expressions import TIME, derivative
from epilib.models.model import Model, require_model

_MARGIN = 1e-9  # this near to 1, rounding decides on which side R0 lies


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
        found = Reproduction(model, disease_free(model))
    tell(found._notes)
    return found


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
        self._linear = linear = NextGeneration(model, free.state)
        self.new_infections = linear.new_infections
        at = free.state, model.values()
        blocks = linear.components()
        self._blocks = {", ".join(names): block for names, block in blocks.items()}
        self.components = {
            ", ".join(names): Component(names, linear.radius(block, *at), self)
            for names, block in blocks.items()
        }
        self.value = max((each.value for each in self.components.values()), default=0.0)
        self.matrix = pd.DataFrame(linear.matrix(), index=self.infected, columns=self.infected)
        F, V = linear.matrices(0.0, *at)
        self.growth = float(np.linalg.eigvals(F - V).real.max())
        self._notes = [*free.notes, *linear.notes]
        if abs(self.value - 1) > _MARGIN and (self.value > 1) != (
            self.growth > _MARGIN**1.5 * np.abs(V.diagonal()).max()
        ):
            self._notes.append(
                Doubt(
                    f"R0 is {self.value:.6g}, yet a few cases grow at the rate {self.growth:.3g}, "
                    "so it is no threshold. Check the list of infected, and give the new "
                    f"infections {HOW_TO_SET}."
                )
            )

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
        return self._linearised(self._linear.gains)

    @cached_property
    def V(self) -> sp.Matrix:
        """All other changes of the infected compartments, as losses."""
        return self._linearised(
            [g - f for g, f in zip(self._linear.gains, self._linear.equations, strict=True)]
        )

    @cached_property
    def elasticities(self) -> pd.Series:
        """The relative change in R0 for a relative change in each parameter."""
        found = {name: self._elasticity(name) for name in self._model.parameters}
        series = pd.Series(found, name="elasticity", dtype=float)
        series.attrs["notes"] = self._size_notes
        return series

    @cached_property
    def fixed_sizes(self) -> list[str]:
        """The parameters that are only the population's size, which the initial values ignore."""
        model = self._model
        names = [name for name in population_sizes(model) if not model.followers([name])]
        names = [name for name in names if self._elasticity(name)]
        return names if names and self._elasticity(*model.compartments) else []

    @property
    def _size_notes(self) -> list[str]:
        return [
            f"{name} is the size of a population, but the initial values do not follow it. Its "
            f"elasticity is that of changing {name} alone, and does not say that a larger "
            "population has another R0. To make them follow, write one as a formula, such as "
            f'S = "{name} - I".'
            for name in self.fixed_sizes
        ]

    def _elasticity(self, *names: str) -> float:
        if not self.value:
            return 0.0
        block = self._blocks[max(self.components, key=lambda key: self.components[key].value)]

        def value(nearby: Model) -> float:
            return self._linear.radius(block, self._free.moved(nearby), nearby.values())

        with np.errstate(all="ignore"):
            return elasticity(value, self._model, *names)

    @cached_property
    def notes(self) -> list[str]:
        """What a reader should know about this R0, in sentences."""
        notes = [*self._notes, *self._size_notes]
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
        slopes = [
            [derivative(f, x) if f.has(x) else sp.S.Zero for x in self._linear.by] for f in rates
        ]
        matrix = sp.Matrix(slopes).xreplace(state)
        return matrix.applyfunc(tidy) if len(rates) <= 12 else matrix
