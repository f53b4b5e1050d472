"""The command ``sparse-pseudoeig``. Importing the library loads none of this."""

from .commands import main

__all__ = ["main"]
