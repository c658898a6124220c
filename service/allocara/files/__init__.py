"""CSV, TSV and xlsx files, in and out."""
