"""The interactive viewer."""

from .opening import view

__all__ = ["view"]
