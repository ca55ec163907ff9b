"""Steps that cut, choose and average trials."""
