"""The meshes of simulation programs. They may be large, so all work is done piece by piece."""
