"""The classes that users hold: thin doors to the layers that do the work."""
