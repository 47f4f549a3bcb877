"""The report: one HTML file on recordings and sweeps, without scripts or outside files.

`figures` aggregates the rows with DuckDB, `answers` words the results, `sections` and `run_charts`
lay them out, and `page` makes the HTML.
"""
