"""Weighted points that stand for a distribution: CUT rules, lattices and their moments."""
