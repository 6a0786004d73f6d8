"""Dense tables and their (max, +) join, for R-DEEDS."""
