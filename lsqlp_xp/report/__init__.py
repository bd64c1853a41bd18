"""Shows results as terminal text, plots and HTML pages.

A study is drawn from its `Summary`. brief.py, causes.py, wording.py and families.py turn that into
sentences and tables, which terminal.py and pages.py then lay out. The names in a user's model are
always treated as text here, and never as markup.
"""
