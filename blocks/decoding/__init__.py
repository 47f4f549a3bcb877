"""The parts of the decoder block: its passes, its budget and its threads."""
