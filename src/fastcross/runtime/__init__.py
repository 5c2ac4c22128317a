"""Compilation and threads: how work reaches the cores."""
