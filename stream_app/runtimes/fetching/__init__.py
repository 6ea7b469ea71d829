"""Downloading places from Overpass, a whole tile at a time, for `places fetch` and `serve --fetch-places`."""
