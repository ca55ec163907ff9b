"""What a step is, and what it may ask. No step is defined here."""
