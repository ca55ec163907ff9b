"""Readers for single makers' own formats."""
