"""Tables as people save them, read into columns and put in the order of their events.

`reader.read_table` gives a `Table`, `schedule.schedule` the order of its predictions and labels,
and `messages.batches` the engine's messages in that order. Only `settings` loads without polars.

The reader goes through the folders in turn, and each imports only those before it: `sheets`,
`cells`, `times`, `columns`, `labels`. In `labels`, start at `joining`, which calls the others.
"""
