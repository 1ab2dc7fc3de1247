"""The planner's questions: what if, how many servers, and how much headroom."""
