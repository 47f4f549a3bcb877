"""The polar codes of 3GPP TS 38.212. `polarsdr.nr` offers them to users."""
