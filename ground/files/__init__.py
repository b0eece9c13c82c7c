"""Readers for the files and quantities that users bring."""
