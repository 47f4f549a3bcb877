"""The radio link: from bytes to IQ samples and back. Nothing here knows of streaming."""
