"""The cluster engine, which clocks real link processes over ZeroMQ."""
