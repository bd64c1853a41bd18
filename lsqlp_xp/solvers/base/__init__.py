"""The parts that all solvers share: batches, masked steps, options and the measure of error."""
