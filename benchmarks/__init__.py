"""Speed beside other libraries (`speed`), and the papers' results beside ours (`papers`).

A benchmark is a module whose `run()` yields paragraphs and tables. See docs/benchmarks.md.
"""
