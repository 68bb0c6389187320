"""Follows the log under one set of settings: loader, engine and tracker in, history tables out."""
