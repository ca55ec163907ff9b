"""Which recordings there are and whose they are, found without reading any."""
