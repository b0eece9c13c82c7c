"""What is minimised, and the limits that must hold."""
