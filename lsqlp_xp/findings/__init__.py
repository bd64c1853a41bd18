"""What a finished run means."""
