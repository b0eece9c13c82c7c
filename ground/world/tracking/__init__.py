"""What is measured and when, and the navigation filter that takes it."""
