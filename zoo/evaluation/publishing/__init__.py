"""What a paper reports of a finite mixture: standard errors, fit, tests and three-step analysis."""
