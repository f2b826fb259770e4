"""The paper's experiments, and the baselines that they need."""
