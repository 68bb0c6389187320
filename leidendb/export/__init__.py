"""Graphs for other tools: files, and the objects of NetworkX, igraph and SciPy."""
