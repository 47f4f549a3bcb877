"""The monitor: a live web page and Prometheus metrics, made from a receiver's snapshots.

The monitor subscribes only to the topic `snapshot`, never to frames, so it costs the receiver
little and cannot hold it up. `live.LiveState` turns snapshots into a view, which `server` serves
as JSON to the page's scripts, and `metrics` as Prometheus text.
"""
