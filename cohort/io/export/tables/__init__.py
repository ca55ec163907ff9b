"""Results as tables, and a writer for each table format."""
