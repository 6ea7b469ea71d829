"""Tables, in Parquet or in CSV as people save it: their columns, rows, numbers and times."""
