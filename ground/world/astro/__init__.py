"""The real solar system: its bodies, time scales, frames and ephemerides, and paths through it."""
