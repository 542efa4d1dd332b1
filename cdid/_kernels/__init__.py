"""Compiled loops on plain arrays. They check no bounds, so their callers validate the shapes."""
