"""Filters, splines and ranges, on which the other methods build."""
