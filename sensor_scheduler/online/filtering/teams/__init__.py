"""The parts of the filter of a team, below `team_filter`."""
