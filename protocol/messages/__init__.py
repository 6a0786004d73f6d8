"""The typed messages. Each module holds those of one phase or algorithm."""
