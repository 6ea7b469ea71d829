"""Known places: the spatial index and the category groups."""
