"""Numerical methods on a model. None of them prints or plots."""

from epilib.released import search_path

__path__.append(search_path("methods"))
