"""Markdown pages whose `lap` blocks run."""
