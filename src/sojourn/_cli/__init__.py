"""The `sojourn` command: each subcommand is a thin call of the function of the same name."""
