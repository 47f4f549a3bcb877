"""Per-frame telemetry: recording it, reporting on it and watching it live."""
