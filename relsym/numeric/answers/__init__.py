"""What is asked of a kernel, run over arrays and held to the promised accuracy."""
