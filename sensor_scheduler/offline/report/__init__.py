"""Step logs as one self-contained HTML page."""
