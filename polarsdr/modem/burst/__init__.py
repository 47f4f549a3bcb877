"""The radio link's own modem, which estimates each frame from that frame alone."""
