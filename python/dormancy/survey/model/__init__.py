"""The life cycle of a patch: its processes, laws and likelihood."""
