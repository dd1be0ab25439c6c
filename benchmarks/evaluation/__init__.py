"""The paper's evaluation: its workloads, baselines and experiments. See docs/evaluation.md."""
