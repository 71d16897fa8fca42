"""The mixed-integer quadratic program of Dutta, Wilde and Smith, on Gurobi and SCIP."""
