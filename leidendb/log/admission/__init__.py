"""Decides which rows enter the log."""
