"""The library that gives the type to programs which never import the package."""
