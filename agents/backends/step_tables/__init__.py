"""The tables of one step, for P-DEEDS."""
