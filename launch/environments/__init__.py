"""Scenarios as environments for reinforcement learning. They need the extra `rl`.

`task.py` says what an agent sees and earns, and on which networks. `episodes.py` steps the slots.
`parallel.py` and `central.py` put the interfaces of PettingZoo and Gymnasium around that.
`agents.py` turns a trained agent into a `Policy`, which sees the same on real processes.
"""
