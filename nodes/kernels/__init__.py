"""Kernels: the three ways to evaluate a rule for a group of links.

A kernel only does the rule's arithmetic. It holds no state of a link, and knows nothing of
messages, faults or slots. `choice.py` picks one and says why.

| Kernel | The rule is called | Used for |
|---|---|---|
| `ArrayKernel` | once, on arrays of all links and trials | sweeps, large networks, many channels |
| `TracedKernel` | never; straight-line code made from it is | link processes, small networks |
| `AsWrittenKernel` | once for each link, on its own numbers | users' rules that are not traceable |
"""
