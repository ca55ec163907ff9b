"""Runs that go on after their user has logged out."""
