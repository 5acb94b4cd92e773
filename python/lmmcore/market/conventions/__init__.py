"""Indices, calendars and day counts."""
