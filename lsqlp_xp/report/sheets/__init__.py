"""Makes the sheets that people read in an .xlsx result."""
