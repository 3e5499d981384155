"""The credibility models. Each says what to sum over a block, and how to price one."""
