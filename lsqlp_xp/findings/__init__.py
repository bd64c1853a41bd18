"""Works out what a finished study means: its statistics, its risks and its findings.

A finding is one conclusion in plain words, such as "the model can become infeasible". Start with
summary.py, which gathers everything into the dictionary that schema.py declares.
"""
