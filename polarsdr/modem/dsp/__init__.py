"""What both modems share: pulses, filters, scramblers and simulated channels."""
