"""What users run to see what their device can do: its listing, self-test and benchmark."""
