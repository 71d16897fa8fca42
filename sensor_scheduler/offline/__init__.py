"""Working without a robot: recordings, fitting a model, closed-loop runs and reports."""
