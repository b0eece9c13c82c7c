"""Scenario in, design out. Knows nothing of C."""
