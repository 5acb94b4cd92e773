"""Writes tables, CSV and HTML."""
