"""From a logger's file or a bag to a recording."""
