"""SBML in and out, through python-libsbml."""

from importlib.util import find_spec

from epilib.errors import InputError

if find_spec("libsbml") is None:
    raise InputError("SBML needs epilib's sbml extra. Install it with: pip install python-libsbml")
