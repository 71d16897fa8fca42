"""The stages of learning a model: screening, filling gaps, regression and validation."""
