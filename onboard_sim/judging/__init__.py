"""Verdicts and figures from the flights' sums."""
