"""Modulation and demodulation: between codewords, IQ samples and LLRs, without streaming."""
