"""Numerical methods on a model. None of them prints or plots."""
