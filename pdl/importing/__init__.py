"""Logs from elsewhere: CSV and Parquet, read in bounded memory through a column mapping."""
