"""Speed and memory of acscte, beside other tools. Run ``python -m benchmarks``."""
