"""Finds the table, numbers and times in a CSV file or a workbook."""
