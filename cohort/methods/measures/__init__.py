"""Numbers from a clean signal: amplitudes, power, connectivity and scores."""
