"""The version, apart from `lapdsl/__init__.py` so that any layer may import it."""

__version__ = "0.3.0"
