"""Tables from CSV files and DataFrames, with their headers, numbers and times."""
