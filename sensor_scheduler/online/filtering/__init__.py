"""The filter: readings go in at their own steps, and beliefs come out."""
