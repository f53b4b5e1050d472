"""Which of the arrays in a file is the matrix."""

from collections.abc import Mapping

from .errors import FileError, listing, quote


def choose(shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array that `name` asks for or, without a name, the only one that is not a scalar or a vector."""
    if name is not None:
        if name not in shapes:
            raise FileError(f"it has no numeric array {quote(name)}; it holds {listing(shapes)}")
        return name
    matrices = [key for key, shape in shapes.items() if len(shape) == 2 and min(shape) > 1] or list(shapes)
    if not matrices:
        raise FileError("it holds no numeric array")
    if len(matrices) > 1:
        raise FileError(f"it holds several arrays, {listing(matrices)}; choose one with FILE:NAME")
    return matrices[0]
