"""The latency budget: what passes cost, and which of them each frame gets."""
