"""What happens to the spacecraft: its initial state, its dynamics and its noise."""
