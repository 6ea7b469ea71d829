"""Sojourn turns continuous location feeds into visits."""
