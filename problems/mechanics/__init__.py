"""Mechanics that several problems share."""
