"""Closed-loop flights of the exported C, and the sums that they leave."""
