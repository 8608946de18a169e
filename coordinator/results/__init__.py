"""What is measured and said about powers: metrics, verdicts, the summary, the paper's bounds and exports."""
