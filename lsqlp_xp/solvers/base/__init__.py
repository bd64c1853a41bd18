"""What all solvers share: batches, masked steps, options, and the measure behind the checks."""
