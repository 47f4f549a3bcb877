"""The float32 engine, with a row of LLRs for each live path."""
