"""The budget over a mission: what has been spent, and what the rules still allow and demand."""
