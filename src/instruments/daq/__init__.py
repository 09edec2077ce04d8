"""Data acquisition boards."""
