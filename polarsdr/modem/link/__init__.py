"""The user's bytes in the radio link's frames."""
