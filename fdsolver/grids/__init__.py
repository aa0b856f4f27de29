"""Domains, axes and their nodes."""
