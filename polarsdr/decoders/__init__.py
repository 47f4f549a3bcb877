"""Decoder variants, and the engines that run them."""
