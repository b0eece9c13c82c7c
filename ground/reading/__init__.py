"""Readers for the files, tables and quantities that users bring."""
