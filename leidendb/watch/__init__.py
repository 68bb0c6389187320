"""Ingests on a schedule."""
