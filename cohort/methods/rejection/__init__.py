"""Finding bad channels, segments and epochs."""
