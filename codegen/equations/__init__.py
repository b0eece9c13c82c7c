"""A model's equations as C, for the navigator and for the simulator."""
