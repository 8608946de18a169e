"""The inline engine, which steps a network in this process, and what both engines share."""
