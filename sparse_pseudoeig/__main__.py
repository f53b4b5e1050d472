"""``python -m sparse_pseudoeig`` is the command ``sparse-pseudoeig``."""

from ._cli import main

if __name__ == "__main__":
    main()
