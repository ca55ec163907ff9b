"""Carry out a plan: the driver, what a worker does, then exports and report."""
