"""Where tasks run, and how they are handed out. Knows nothing of steps."""
