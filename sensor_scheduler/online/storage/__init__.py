"""The files that a running loop writes."""
