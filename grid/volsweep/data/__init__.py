"""Files and DataFrames to one daily Panel for each asset."""
