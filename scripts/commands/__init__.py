"""One module per subcommand; each has a function `command`, whose docstring is its help."""
