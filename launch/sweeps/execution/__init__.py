"""Running a sweep's trials in batches, here or on workers."""
