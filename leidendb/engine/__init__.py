"""Leiden community detection on graphs that change: arrays in, arrays out."""
