"""Recordings of samples: SigMF, WAV and raw files, streamed."""
