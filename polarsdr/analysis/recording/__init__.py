"""Recordings: folders of Parquet files with a row of telemetry for each frame.

`saver` takes rows from the stream, `segments` appends them to a `journal` and rotates the files,
`encoder` encodes each row once, and `retention` deletes old files. `recorded_runs` reads a folder
for the report.
"""
