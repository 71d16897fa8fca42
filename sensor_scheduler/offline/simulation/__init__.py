"""Simulated robots and sensor drivers."""
