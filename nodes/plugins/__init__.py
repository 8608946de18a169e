"""Users' classes: whose code a name stands for, and the checks made before a run."""
