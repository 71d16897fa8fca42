"""Mounts from TF, and corrections to it."""
