"""Steps that read a continuous signal, and change it along time."""
