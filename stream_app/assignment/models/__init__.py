"""The two models that score a day's stays and places: Sojourn's own, and the paper's."""
