"""Equations in time: fixed implicit steps, and adaptive steps under one tolerance."""
