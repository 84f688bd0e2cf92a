"""The paper's experiments: their design, what they show, and the report."""
