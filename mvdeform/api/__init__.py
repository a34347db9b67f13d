"""The public functions and classes. Paths and foreign objects become arrays here, once."""
