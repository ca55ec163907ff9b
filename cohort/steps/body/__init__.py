"""Streams beside the EEG, and events from the body."""
