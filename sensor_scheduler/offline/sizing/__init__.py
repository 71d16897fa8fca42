"""Size a mission from its scenario: error against energy, and a bound that no schedule can beat."""
