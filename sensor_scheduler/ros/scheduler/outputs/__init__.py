"""From the loop onto topics."""
