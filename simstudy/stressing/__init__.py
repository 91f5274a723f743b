"""Searching a box of settings for a cell in which a method fails."""
