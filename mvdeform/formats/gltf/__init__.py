"""glTF 2.0: its container, its scene, its skeletons, and the file that they make."""
