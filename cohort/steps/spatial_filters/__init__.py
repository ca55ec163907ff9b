"""Steps that find sources by more than independence: SSD, SPoC and CCA."""
