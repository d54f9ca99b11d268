"""Users' files and objects, read as they really come."""
