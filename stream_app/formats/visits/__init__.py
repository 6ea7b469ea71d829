"""Visits, written out."""
