"""Runs in containers: the files of a deployment, and what each container does."""
