"""Help before the first run: a job file to begin with, the step manual, XDF to BIDS."""
