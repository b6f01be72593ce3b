"""One module per kaldinat subcommand; the first line of its docstring is its summary."""
