"""Many points at little cost: their random numbers, a fitted flow, and their flights."""
