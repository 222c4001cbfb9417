"""A paper's printed claims, and their verdicts from our computation.

What was printed is in data/claims/<notebook>.toml. docs/architecture.md describes that file.
"""

import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.errors import InputError, unknown
from epilib.files import ROOT
from epilib.models.expressions import Parsed, names_in, parse
from epilib.report.display import plain, say, show
from epilib.report.outputs import save_table

VERDICTS = ("reproduced", "erratum", "unexplained")
_NOTES = ("why", "correction", "evidence", "effect", "rank")


class Claims:
    """The claims of one notebook. Check each of them, then call `report`."""

    def __init__(self, notebook: str) -> None:
        path = ROOT / "data" / "claims" / f"{notebook}.toml"
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        self.notebook = notebook
        self._work: str = content["work"]
        self._shorthand: dict[str, str] = content.get("definitions", {})
        self._claims: dict[str, dict[str, Any]] = content["claims"]
        self._rows: dict[str, dict[str, Any]] = {}

    def printed(self, claim: str) -> Any:
        """What the paper printed, as it stands in the claims file."""
        if claim not in self._claims:
            raise InputError(unknown("claim", claim, self._claims))
        return self._claims[claim]["printed"]

    def printed_formula(self, claim: str) -> Any:
        """The printed formula, or list of formulas, in SymPy."""
        printed = self.printed(claim)
        return self._parse(printed) if isinstance(printed, str) else [*map(self._parse, printed)]

    def number(self, claim: str, computed: Any) -> None:
        """Compare numbers with the print, each to within one unit of its last printed digit."""
        printed = [Decimal(text) for text in np.ravel(self.printed(claim))]
        values = np.ravel(np.asarray(computed, dtype=float))
        stated = self._claims[claim].get("tolerance")
        agrees = all(
            abs(value - float(number)) < (stated or 10.0 ** int(number.as_tuple().exponent))
            for value, number in zip(values, printed, strict=True)
        )
        # One more digit than was printed, which stays clear of round-off.
        places = (max(1 - int(number.as_tuple().exponent), 0) for number in printed)
        shown = ", ".join(f"{value:z.{n}f}" for value, n in zip(values, places, strict=True))
        method = f"numerical, to within {stated:g}" if stated else "numerical"
        self.holds(claim, agrees, shown, method)

    def formula(self, claim: str, computed: Any) -> None:
        """Compare a formula, or a list of them, with the print symbolically."""
        printed = self.printed_formula(claim)
        theirs, ours = (
            (printed, list(computed)) if isinstance(printed, list) else ([printed], [computed])
        )
        ours = [sp.sympify(each, strict=True) for each in ours]
        agrees = all(_identical(a, b) for a, b in zip(theirs, ours, strict=True))
        self.holds(claim, agrees, "; ".join(str(each) for each in ours), "symbolic")

    def search(
        self, claim: str, trial: Callable[[np.random.Generator], bool | str | None], draws: int
    ) -> None:
        """Look for a counterexample to a general statement, in seeded random draws.

        `trial` draws one case. It returns True if the statement holds there, a description of the
        case if it does not, and None if the case does not meet the statement's premises.
        """
        generator, tested = np.random.default_rng(0), 0
        for _ in range(draws):
            outcome = trial(generator)
            if isinstance(outcome, str):
                return self.holds(claim, False, f"counterexample: {outcome}", "random search")
            if outcome is not None and not outcome:
                raise TypeError(f"{claim}: a trial that fails must describe its counterexample.")
            tested += outcome is not None
        if tested < min(draws, 10):
            raise AssertionError(f"{claim}: only {tested} draws met the premises.")
        return self.holds(claim, True, f"no counterexample in {tested} cases", "random search")

    def holds(self, claim: str, agrees: Any, computed: str, method: str = "numerical") -> None:
        """Give the verdict on a statement that the notebook has tested in its own way."""
        printed, entry = self.printed(claim), self._claims[claim]
        verdict = entry.get("verdict", "reproduced")
        if bool(agrees) != (verdict == "reproduced"):
            raise AssertionError(
                f"Claim {claim} is on record as {verdict}, but the computation now "
                f"{'agrees' if agrees else 'disagrees'} with the print. "
                f"Printed: {printed}. Computed: {computed}."
            )
        self._rows[claim] = {
            "id": f"{self.notebook[:2]}-{claim}",
            "work": self._work,
            "where": entry["where"],
            "statement": entry["statement"],
            "printed": ", ".join(np.ravel(printed)),
            "computed": computed.replace("**", "^"),  # as in the printed formulas
            "verdict": verdict,
            "notebook": self.notebook,
            "method": method,
            **{note: str(entry.get(note, "")) for note in _NOTES},
        }

    def table(self) -> pd.DataFrame:
        """Every claim with its verdict."""
        if missing := [claim for claim in self._claims if claim not in self._rows]:
            raise AssertionError(f"These claims were never checked: {', '.join(missing)}.")
        return pd.DataFrame([self._rows[claim] for claim in self._claims])

    def report(self) -> None:
        """Show the verdicts, and keep them."""
        table = self.table()
        counts = ", ".join(f"{(table.verdict == verdict).sum()} {verdict}" for verdict in VERDICTS)
        counts = re.sub(r"(?<!\b1) erratum", " errata", counts)
        say(f"**{len(table)} claims**: {counts}. The parameters above do not affect them.")
        show(table[["where", "statement", "verdict", "method", "printed", "computed"]], index=False)
        for row in table[table.verdict != "reproduced"].itertuples():
            say(
                f"**{row.verdict.capitalize()}, {plain(row.where)}.** {plain(row.correction)}\n\n"
                f"- *Evidence:* {plain(row.evidence)}\n- *Effect:* {plain(row.effect)}"
            )
        save_table(f"claims/{self.notebook}", table)

    def _parse(self, text: str) -> sp.Expr:
        scope = {
            name: Parsed(
                self._parse(self._shorthand[name]) if name in self._shorthand else sp.Symbol(name)
            )
            for name in names_in(text)
        }
        return parse(text, scope).expression


def _identical(printed: sp.Expr, computed: sp.Expr) -> bool:
    """Whether two formulas are equal for all positive values of their symbols."""
    symbols = sorted(printed.free_symbols | computed.free_symbols, key=str)
    positive = {each: sp.Symbol(each.name, positive=True) for each in symbols}
    difference = printed.xreplace(positive) - computed.xreplace(positive)
    # One exact point where they differ is a proof that they do, and a quick one.
    point = {each: sp.Rational(sp.prime(i + 3), 97) for i, each in enumerate(positive.values())}
    if abs(difference.xreplace(point).evalf(50, chop=1e-40)) > 1e-30:
        return False
    difference = difference.replace(  # so that equal radicands look equal
        lambda each: each.is_Pow and not each.exp.is_Integer,
        lambda root: sp.factor(root.base) ** root.exp,
    )
    if sp.expand(sp.numer(sp.together(difference))) == 0 or sp.simplify(difference) == 0:
        return True
    raise AssertionError(f"SymPy can neither prove nor refute that {printed} = {computed}.")
