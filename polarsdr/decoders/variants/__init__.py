"""The built-in variants, a module for each family. `registry` lists the modules."""
