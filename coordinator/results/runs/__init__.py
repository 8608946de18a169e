"""A run's summary: how it is put together from the trace, and read back from the folder."""
