"""Candidate lists, soft output and SC-flip."""
