"""The join of two lists of rows."""
