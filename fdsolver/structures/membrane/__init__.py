"""Membrane shells."""
