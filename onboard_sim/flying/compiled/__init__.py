"""The equations of motion and the filter as generated C, apart from the optimiser."""
