"""Small models for the tests of equilibria, sensitivities and maps."""

from pathlib import Path

import numpy as np
import sympy as sp

from epilib import load_model
from epilib.models.modelfile import read_model


def model(rates, initial, infected="", definitions=None, bounds=None, **parameters):
    """`rates` is flows between semicolons, or a mapping of equations."""
    lines = [f"infected = {infected.split()}"] if infected else []
    tables = {"initial": initial, "parameters": parameters, "definitions": definitions or {}}
    tables["bounds"] = bounds or {}
    if isinstance(rates, str):
        lines.append(f"flows = {rates.split(';')}")
    else:
        tables["equations"] = rates
    for table, values in tables.items():
        lines += [f"[{table}]", *(f"{name} = {value!r}" for name, value in values.items())]
    return read_model("\n".join(lines), "test")


def deaths(names, rate="mu"):
    return "".join(f"; {name} -> : {rate}*{name}" for name in names.split())


def sir(births="mu*N", infection="beta*S*I/N", size=1.0, more="", **values):
    """SIR in which the infectious also die at the rate alpha."""
    flows = f"-> S : {births}; S -> I : {infection}; I -> R : gamma*I; I -> : alpha*I"
    values = {"beta": 0.5, "gamma": 0.1, "mu": 0.01, "alpha": 0} | values
    initial = {"S": 0.75 * size, "I": 0.25 * size, "R": 0}
    return model(flows + deaths("S I R") + more, initial, "I", {"N": "S + I + R"}, **values)


def host_vector(births="-> Sh : mu*H; -> Sv : nu*V", **values):
    flows = "; Sh -> Ih : a*Sh*Iv/H; Ih -> Sh : gamma*Ih; Sv -> Iv : c*Sv*Ih/H"
    return model(
        births + flows + deaths("Sh Ih") + deaths("Sv Iv", "nu"),
        {"Sh": 99990, "Ih": 10, "Sv": 5e5, "Iv": 0},
        "Ih Iv",
        {"H": "Sh + Ih", "V": "Sv + Iv"},
        **{"a": 0.15, "c": 0.2, "gamma": 0.1, "mu": 4e-5, "nu": 0.1} | values,
    )


def two_strains(**values):
    flows = "-> S : mu; S -> I1 : b1*S*I1; S -> I2 : b2*S*I2; I1 -> : g1*I1; I2 -> : g2*I2"
    values = {"mu": 0.02, "b1": 0.6, "b2": 0.5, "g1": 0.2, "g2": 0.1} | values
    return model(flows + deaths("S"), {"S": 0.9, "I1": 0.05, "I2": 0.05}, "I1 I2", **values)


def age_groups(count):
    """SEIR with ageing, deaths from the disease, and standard incidence in each group."""
    contacts = np.random.default_rng(1).uniform(0.1, 1, (count, count)) / count
    flows, initial, sizes = "-> S0 : 100", {}, {}
    for i, row in enumerate(contacts):
        names = [f"{stage}{i}" for stage in "SEIR"]
        initial |= dict(zip(names, [1e5, 0, 1, 0], strict=True))
        sizes[f"N{i}"] = " + ".join(names)
        force = " + ".join(f"{contact:.4f}*I{j}/N{j}" for j, contact in enumerate(row))
        flows += f"; S{i} -> E{i} : S{i}*({force}); E{i} -> I{i} : sigma*E{i}"
        flows += f"; I{i} -> R{i} : gamma*I{i}; I{i} -> : alpha*I{i}" + deaths(" ".join(names))
        flows += "".join(f"; {x} -> {x[0]}{i + 1} : age*{x}" for x in names if i + 1 < count)
    infected = " ".join(name for name in initial if name[0] in "EI")
    return model(
        flows, initial, infected, sizes, sigma=0.2, gamma=0.1, alpha=1e-3, mu=4e-5, age=2e-4
    )


def respelt(subject, people=1.0, time=1.0, form=lambda rate: rate, seed=0):
    """`subject` as equations in a new order, with x_ = people*x and a unit of `time` old ones."""
    order = np.random.default_rng(seed).permutation(subject.compartments).tolist()
    scale, pace = sp.nsimplify(people, rational=True), sp.nsimplify(time, rational=True)
    names = {x: sp.Symbol(f"{x.name}_") / scale for x in subject.system.x}
    rates = {x: form(pace * scale * subject.equations[x].xreplace(names)) for x in order}
    lines = [f"infected = {[f'{x}_' for x in order if x in subject.infected]}"]
    lines += [f"initial.{x}_ = {subject.initial[x] * people!r}" for x in order]
    lines += [f"parameters.{name} = {value!r}" for name, value in subject.parameters.items()]
    lines += [f"equations.{x}_ = {str(rate).replace('Min', 'min')!r}" for x, rate in rates.items()]
    return read_model("\n".join(lines), "respelt")


def case(name):
    """A model of tests/cases/models."""
    return load_model(Path(__file__).parent / "cases" / "models" / f"{name}.toml")
