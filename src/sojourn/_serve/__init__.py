"""The live page: a local server that keeps one model, and processes that solve it."""
