"""Compartmental epidemic models: write one once, and derive the whole analysis from it."""

from importlib import import_module

__version__ = "0.1.0"

# A name's module loads on first use, so that the command line starts at once.
_HOMES = {
    "InputError": "errors",
    "ResultWarning": "errors",
    "load_model": "models.loading",
    "write_sbml": "models.sbml.writing",
    "simulate": "methods.runs.simulate",
    "r0": "methods.threshold.r0",
    "equilibria": "methods.steady.equilibria",
    "sensitivity": "methods.steady.sensitivity",
    "bifurcations": "methods.branches.bifurcations",
    "regions": "methods.steady.regions",
    "basins": "methods.runs.basins",
    "ensemble": "methods.runs.ensemble",
    "stochastic": "methods.runs.stochastic",
    "read_counts": "counts.reading",
    "fit": "methods.fitting.fit",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'epilib' has no attribute {name!r}")
    return getattr(import_module(f"epilib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
