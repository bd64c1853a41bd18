"""Numbers, lists and small tables as text, and the errors and warnings that users see."""
