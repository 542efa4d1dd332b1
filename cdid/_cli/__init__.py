"""The ``cdid`` command."""
