"""Speed beside other libraries (`speed`), large data (`scale`), and the papers' results (`papers`).

A benchmark is a module whose `run()` yields paragraphs and tables. See docs/benchmarks.md.
"""
