"""Running a study's trials, here or on workers.

A batch is some trials that advance together as one set of arrays. A task is what a worker is given
at a time: the trials of one or more batches.
"""
