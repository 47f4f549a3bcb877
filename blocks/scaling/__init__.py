"""Cuts soft samples into frames, and scales them to true LLRs."""
