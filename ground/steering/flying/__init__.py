"""Weighted points flown under a policy, for SCvx* and for the dense check."""
