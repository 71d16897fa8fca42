"""The hot loops of the search for a long schedule. They run without the GIL."""
