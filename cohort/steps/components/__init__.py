"""Steps around ICA: its data, the fit, and what becomes of the components."""
