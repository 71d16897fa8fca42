"""Planning above the horizon: what slots and energy are worth over a mission."""
