"""The `sensor-scheduler` command: one module for each subcommand."""
