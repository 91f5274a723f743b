"""The paper's simulation figures and tables, from small summaries of its studies."""
