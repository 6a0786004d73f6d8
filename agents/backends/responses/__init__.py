"""A bus's response to prices, for P-DEEDS."""
