"""From a sweep's rows to estimates, tables and plots."""
