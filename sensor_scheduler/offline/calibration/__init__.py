"""Calibrate a team of robots from its recording. Start at `calibrate.py`."""
