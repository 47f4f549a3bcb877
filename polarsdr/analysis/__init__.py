"""Analysis of results: recorded telemetry, reports, the monitor, sweeps and tuning."""
