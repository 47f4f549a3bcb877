"""Looking at results: recordings of telemetry, reports, the monitor and sweeps."""
