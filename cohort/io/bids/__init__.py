"""BIDS datasets as input."""
