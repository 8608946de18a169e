"""The two ways to clock a run: links as arrays in this process, or as a cluster of processes."""
