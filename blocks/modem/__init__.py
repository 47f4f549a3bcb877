"""The stages of the two-way modem, whose two chains meet in a `Station`."""
