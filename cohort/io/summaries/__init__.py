"""A study in a few lines, for whoever sets up its job."""
