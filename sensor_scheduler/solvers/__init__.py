"""Solvers for one horizon, behind one contract."""
