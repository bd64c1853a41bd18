"""The study kernel's route: the arithmetic that copies share is recorded once, and replayed."""
