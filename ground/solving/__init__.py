"""The engines, the dense check, and the rules by which a design climbs from one to the next."""
