"""Equations of motion, written once in SymPy, and their propagation."""
