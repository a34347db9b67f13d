"""Finding poses: the one that meets some targets, and those between others."""
