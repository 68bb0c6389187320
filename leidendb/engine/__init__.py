"""Leiden community detection on graphs that change: arrays in, arrays out."""

from .api import Clustering, DynamicLeiden, UpdateReport, leiden
from .graph import Graph

__all__ = ["Clustering", "DynamicLeiden", "Graph", "UpdateReport", "leiden"]
