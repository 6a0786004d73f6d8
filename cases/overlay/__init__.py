"""Users' CSV and xlsx tables, laid over a problem."""
