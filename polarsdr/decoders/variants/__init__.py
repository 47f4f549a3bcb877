"""The built-in variants, a module for each paper. Importing a module registers its variants."""

# isort: off
from polarsdr.decoders.variants import full_list  # noqa: F401
