"""Steps that choose, judge, repair and re-reference channels."""
