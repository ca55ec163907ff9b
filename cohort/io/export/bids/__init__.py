"""Results as BIDS derivatives."""
