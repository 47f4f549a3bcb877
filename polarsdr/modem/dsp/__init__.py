"""Signal processing that the receivers share: pulses, filters, scramblers and a channel model."""
