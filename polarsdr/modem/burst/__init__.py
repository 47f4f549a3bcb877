"""The link's burst modem, which estimates each frame's carrier from that frame alone.

`Modulator` sends frames, and `FrameReceiver` turns IQ into their LLRs. There are two kinds of
frame: those of link format 0, with a sync word and any code, and those of the modes, with a header
and pilots. docs/link-format.md defines both.
"""
