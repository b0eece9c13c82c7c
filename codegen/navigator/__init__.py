"""The scenario's filter as flight C: its equations, and the data that they run on."""
