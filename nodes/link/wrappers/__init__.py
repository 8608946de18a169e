"""Wrappers around a link: its absences, and the corruption layer's faults."""
