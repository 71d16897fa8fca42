"""From a forecast and the budget's state to the next masks."""
