"""Reads a job file into `market` objects."""
