"""Read a job file: its tables, its preset, and which step feeds which."""
