"""Looking over the package's classes."""


def descendants(parent):
    """Yield the classes that inherit from a class, at any depth."""
    for child in parent.__subclasses__():
        yield child
        yield from descendants(child)
