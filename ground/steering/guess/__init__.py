"""First guesses of the mean trajectory."""
