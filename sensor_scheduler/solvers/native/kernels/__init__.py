"""The hot loops, in Cython. Each runs without the GIL, and trusts its caller for shapes."""
