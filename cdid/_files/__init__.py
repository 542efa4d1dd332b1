"""Readers of a user's files.

`formats` reads any supported format into a DataFrame of text, `columns` parses its names and
numbers, and `channel` and `profile` build the result. `parameters` reads a chapter's parameters.
"""
