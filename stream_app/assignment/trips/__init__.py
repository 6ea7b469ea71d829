"""Trips: the way between one visit and the next, and how it was travelled."""
