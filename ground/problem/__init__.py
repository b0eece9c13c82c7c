"""A scenario going in, the mission that it describes, and the design coming out."""
