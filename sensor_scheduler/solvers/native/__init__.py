"""The exact, anytime, licence-free solver: branch and bound over the schedule alone."""
