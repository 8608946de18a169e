"""What is measured and said about powers: metrics, verdicts, summaries, bounds and exports."""
