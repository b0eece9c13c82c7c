"""Paths without noise, and what the motion near them does to small errors."""
