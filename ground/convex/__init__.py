"""SCvx* and the cone programs that it solves. Knows nothing of orbits."""
