"""One module per `deeds` command, each with `add_arguments(parser)` and `run(arguments)`."""
