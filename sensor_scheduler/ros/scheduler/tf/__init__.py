"""The TF tree, and the mounts that come from it."""
