"""The variants of a sweep, or the jobs of a store, side by side."""
