"""This package values rows at one spot, over what is left of the running leg."""
