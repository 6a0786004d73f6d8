"""The command line, and starting runs locally, in containers and over SSH."""
