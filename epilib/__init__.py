"""Compartmental epidemic models: write one once, and derive the whole analysis from it.

Start with `load_model`. `epilib.plot` draws each result, and `epilib.report` has what a notebook
needs to say, save and claim.
"""

from typing import TYPE_CHECKING

from epilib._lazy import on_first_use

__version__ = "0.1.0"

# Editors read these imports, and so does `on_first_use`: each module loads when one of its names
# is first asked for, so that the command line starts at once.
if TYPE_CHECKING:
    from epilib import plot, report
    from epilib.counts.reading import read_counts
    from epilib.errors import InputError, ResultWarning
    from epilib.methods.branches.bifurcations import bifurcations
    from epilib.methods.branches.diagram import Diagram
    from epilib.methods.cycles.cycle import Cycle, cycle
    from epilib.methods.fitting.fit import Fit, fit
    from epilib.methods.runs.basins import basins
    from epilib.methods.runs.ensemble import ensemble
    from epilib.methods.runs.simulate import simulate
    from epilib.methods.runs.stochastic import stochastic
    from epilib.methods.steady.equilibria import equilibria
    from epilib.methods.steady.regions import regions
    from epilib.methods.steady.sensitivity import sensitivity
    from epilib.methods.threshold.endemic import endemic_polynomial
    from epilib.methods.threshold.invasion import invasion_numbers
    from epilib.methods.threshold.r0 import Reproduction, r0
    from epilib.methods.uncertainty.global_sensitivity import global_sensitivity
    from epilib.methods.uncertainty.long_run import long_run
    from epilib.models.loading import load_model
    from epilib.models.model import Model
    from epilib.models.sbml import write_sbml
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "Cycle",
    "Diagram",
    "Fit",
    "InputError",
    "Model",
    "Reproduction",
    "ResultWarning",
    "basins",
    "bifurcations",
    "cycle",
    "endemic_polynomial",
    "ensemble",
    "equilibria",
    "fit",
    "global_sensitivity",
    "invasion_numbers",
    "load_model",
    "long_run",
    "plot",
    "r0",
    "read_counts",
    "regions",
    "report",
    "sensitivity",
    "simulate",
    "stochastic",
    "write_sbml",
]
