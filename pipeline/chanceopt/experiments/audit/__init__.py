"""The paper's printed numbers beside ours, each with a verdict."""
