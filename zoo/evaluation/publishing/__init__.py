"""What a paper reports of a finite mixture: standard errors, measures of fit, tests and three-step analysis."""
