"""When an SBML trigger fires, if it compares the time with constants.

Such a trigger changes only at the roots of its comparisons. It fires at those where it turns true,
which may depend on the parameters, so each time is a formula that is infinite if it does not come.
"""

from typing import Any, NamedTuple

import sympy as sp

from epilib.errors import InputError
from epilib.models.expressions import TIME

BEFORE, AT, AFTER = -1, 0, 1


class Firing(NamedTuple):
    time: sp.Expr
    condition: Any  # on the parameters
    late: bool  # whether the trigger is true only after that time


class Trigger:
    """A condition on the time and the parameters."""

    def __init__(self, condition: Any) -> None:
        self.condition = condition
        self._lines = {}  # each comparison, with the slope and the root of its left less its right
        for comparison in sorted(condition.atoms(sp.Rel), key=sp.default_sort_key):
            gap = comparison.lhs - comparison.rhs
            if not gap.has(TIME):
                continue
            if gap.has(sp.floor, sp.ceiling) or gap.diff(TIME).has(TIME) or gap.diff(TIME) == 0:
                raise InputError("its trigger is not a comparison of the time with constants")
            self._lines[comparison] = gap.diff(TIME), -gap.subs(TIME, 0) / gap.diff(TIME)
        self.roots = list(dict.fromkeys([sp.S.Zero, *(root for _, root in self._lines.values())]))

    def value(self, time: sp.Expr, side: int) -> Any:
        """The trigger just before, at or just after `time`."""
        truths = {}
        for comparison, (slope, root) in self._lines.items():
            signs = [(time < root, -1), (time > root, 1), (sp.Eq(time, root), side)]
            truths[comparison] = sp.Or(
                *(sp.And(case, comparison.func(slope * sign, 0)) for case, sign in signs)
            )
        return self.condition.xreplace(truths)

    def firings(self, initially: bool) -> list[Firing]:
        """Where it turns true from time 0 on, given the value that it had before then."""
        found = []
        for k, root in enumerate(self.roots):
            new = sp.And(root >= 0, *(sp.Ne(root, earlier) for earlier in self.roots[:k]))
            before = self.value(root, BEFORE) if k else sp.sympify(initially)
            at, after = self.value(root, AT), self.value(root, AFTER)
            found.append(Firing(root, sp.And(new, ~before, at), late=False))
            found.append(Firing(root, sp.And(new, ~at, after), late=True))
        return [each for each in found if each.condition != sp.false]

    def holds_for(self, firing: Firing, delay: sp.Expr) -> Any:
        """Whether it stays true from `firing` until `delay` later."""
        time = firing.time
        holds = [sp.Or(delay <= 0, self.value(time, AFTER))]
        for root in self.roots:
            still = sp.And(
                self.value(root, AT), sp.Or(root >= time + delay, self.value(root, AFTER))
            )
            holds.append(sp.Or(root <= time, root > time + delay, still))
        return sp.And(*holds)
