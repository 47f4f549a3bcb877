"""Between bytes, IQ samples and LLRs. Nothing here knows of streaming."""
