"""The Riccati engine: iteratively reweighted linear-quadratic control with dual ascent."""
