"""The measurements behind `polarsdr bench`."""
