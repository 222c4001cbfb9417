"""Equilibria: their speed against pypolsys, a map of regions, and agreement with closed forms."""

import sys
from collections.abc import Callable, Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
import sympy as sp
from numpy.polynomial import Polynomial
from timing import best_of, report

import epilib
from epilib.models.model import Model

Values = Mapping[str, float]
T = Polynomial([0, 1])  # the infectious, at an endemic state


def seire(v: Values) -> Polynomial:
    """S + E + I + R = 1, with each compartment in terms of I, and the root I = 0 divided out."""
    s, e = v["mu"] + v["beta"] * T, v["gamma"] + v["p"] * v["beta"] * T
    r, exits = v["mu"] + v["q"] * v["beta"] * T, v["mu"] + v["alpha"] + v["delta"]
    return (v["alpha"] - v["beta"]) * e * r + exits * s * r + s * e * r + v["delta"] * s * e


def moraes_monteiro(v: Values) -> Polynomial:
    """a S (1 + q R) = b + c, where R = b I/e and S = 1 - I - R."""
    recovered = v["b"] / v["e"] * T
    return v["a"] * (1 - T - recovered) * (1 + v["q"] * recovered) - v["b"] - v["c"]


def tb_reinfection(v: Values) -> Polynomial:
    """The balance of TB + TB_S, where L is T times `above` over `below`."""
    mu, p, q, beta = v["mu"], v["p"], v["q"], v["beta"]
    x, vaccinated = mu + beta * T, mu + q * beta * T
    above = beta * v["Pi"] * ((1 - p) * vaccinated + p * q * x)
    below = x * ((mu + v["omega1"] + v["omega2"]) * vaccinated + v["r"] * mu)
    relapse, treated = v["lam"] + v["beta_prime"] * T, v["sigma"] * v["xi"] / (v["sigma"] + mu)
    losses = (mu + v["alpha"] + v["xi"]) * (mu + relapse) - relapse * treated
    return below * losses - above * (v["omega1"] * (mu + relapse) + v["omega2"] * relapse)


CLOSED_FORMS: dict[str, tuple[Callable[[Values], Polynomial], list[str]]] = {
    "seire": (seire, ["I"]),
    "tb_reinfection": (tb_reinfection, ["TB", "TB_S"]),
    "moraes_monteiro": (moraes_monteiro, ["I"]),
}


def agreements(name: str, count: int) -> list[int]:
    """For each seeded set of values, how many endemic states there are; -1 on any disagreement.

    Each rate lies within a factor of 30 of its default, and each share between 0 and 1.
    """
    model, (polynomial, infectious) = epilib.load_model(name), CLOSED_FORMS[name]
    rng, counts = np.random.default_rng(2005), []
    for _ in range(count):
        values = {key: x * 30 ** rng.uniform(-1, 1) for key, x in model.parameters.items()}
        if name != "moraes_monteiro":
            values |= {"p": rng.random(), "q": rng.random()}
        roots = polynomial(values).roots()
        expected = np.sort([0, *roots[(roots.imag == 0) & (roots.real > 0)].real])
        table = epilib.equilibria(model.with_parameters(values))
        found = np.sort(table[infectious].sum(axis=1))
        same = len(found) == len(expected) and np.allclose(found, expected, rtol=1e-7, atol=0)
        counts.append(len(found) - 1 if same and table.attrs["complete"] else -1)
    return counts


def peer(model: Model) -> Callable[[], object]:
    """pypolsys on the six equations that are left when X1 is eliminated. Set-up is not timed."""
    import pypolsys

    first, *rest = model.system.x
    values = {sp.Symbol(name): x for name, x in model.parameters.items()} | {first: 1 - sum(rest)}
    system = [sp.Poly(each.xreplace(values), *rest) for each in model.system.equations[1:]]
    table, partition = pypolsys.utils.fromSympy(system), pypolsys.utils.make_h_part(len(rest))

    def solve() -> object:
        pypolsys.polsys.init_poly(*table)
        pypolsys.polsys.init_partition(*partition)
        return pypolsys.polsys.solve(1e-8, 1e-14, 0.0)

    return solve


def draw_map() -> None:
    grid = {"beta": np.linspace(0.05, 0.6, 100), "lam": np.linspace(0.5, 10, 100)}
    epilib.regions(epilib.load_model("matb"), grid)


def memory_of_map() -> float:
    """The most that a fresh process is seen to hold while it makes the map, in MB."""
    import psutil

    command = [sys.executable, "-c", "import steady_states; steady_states.draw_map()"]
    process, peak = psutil.Popen(command, cwd=Path(__file__).parent), 0
    while True:
        try:
            peak = max(peak, process.memory_info().rss)
            process.wait(0.05)
            return peak / 1e6
        except psutil.TimeoutExpired:
            continue


if __name__ == "__main__":
    matb = epilib.load_model("matb")
    others = cycle([matb.with_parameters(beta=0.32 + 0.001 * k) for k in range(20)])
    ours, theirs = best_of(lambda: epilib.equilibria(next(others)), peer(matb), repeats=10)
    report("all equilibria of MATB, at new parameter values", 1e3 * ours, "ms", high=25)
    report("the same, against pypolsys", theirs / ours, "times faster", low=4)
    report("MATB's regions, 100 by 100", best_of(draw_map, repeats=2)[0], "s", high=10)
    report("MATB's regions, memory", memory_of_map(), "MB", high=1000)
    for name in CLOSED_FORMS:
        wrong = agreements(name, 1000).count(-1)
        report(f"{name}: random values that miss the closed form", wrong, "of 1,000", high=0)
