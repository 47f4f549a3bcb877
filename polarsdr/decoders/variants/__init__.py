"""The built-in variants, a module for each family. Importing a module registers its variants."""

from polarsdr.decoders.variants import full_list, selection, split_reduced, tree_pruning

__all__ = ["full_list", "selection", "split_reduced", "tree_pruning"]
