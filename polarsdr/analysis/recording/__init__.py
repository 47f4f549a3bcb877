"""Telemetry rows in folders of Parquet files."""
