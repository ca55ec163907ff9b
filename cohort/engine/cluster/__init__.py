"""Workers that are batch jobs: site profiles, job scripts and their supervision."""
