"""The navigation filter as the optimiser sees it: a linear analysis, and a filter on each point."""
