"""A file for each kind of device. A field of `Problem` that lists a kind registers it."""
