"""Errors, validation, files, text decoding and units."""
