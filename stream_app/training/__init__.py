"""Fitting the weights of the default model to labelled feeds."""
