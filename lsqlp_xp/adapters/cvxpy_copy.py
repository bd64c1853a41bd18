"""Makes a private copy of a CVXPY problem, which can be compiled and given other values.

CVXPY keeps a compiled form in the problem and values in its Parameters, so working on the user's
own objects would disturb their solver's cache and any other thread.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cvxpy import Parameter, Problem, Variable
    from cvxpy.utilities.canonical import Canonical


class ProblemCopy:
    """In this copy, Variables, Parameters and constraints keep the ids that CVXPY knows them by.

    Attributes
    ----------
    problem : Problem
        Is the copy, which always minimises. Any part that is a function of Parameters alone, and
        not an affine one, is *folded* into a single Parameter, so that CVXPY makes no cone of
        ``exp(rate)``.
    parameters : dict
        Holds the copy of each of the given problem's Parameters, by id.
    """

    def __init__(self, given: "Problem") -> None:
        import cvxpy

        self.parameters: dict[int, Parameter] = {}
        self._copies: dict[tuple[int, bool], Canonical] = {}
        goal = self._copied(given.objective.expr)
        is_maximum = isinstance(given.objective, cvxpy.Maximize)
        rows = [self._copied(row) for row in given.constraints]
        self.problem = cvxpy.Problem(cvxpy.Minimize(-goal if is_maximum else goal), rows)

    def _copied(self, node: "Canonical", may_fold: bool = True) -> "Canonical":
        """Returns the copy of a node, which is made only once however often the node is used."""
        key = id(node), may_fold
        if key not in self._copies:
            self._copies[key] = self._new_copy(node, may_fold)
        return self._copies[key]

    def _new_copy(self, node: "Canonical", may_fold: bool) -> "Canonical":
        import cvxpy
        from cvxpy.expressions.constants.parameter import is_param_affine

        if isinstance(node, cvxpy.Variable):
            return self._copy_of_variable(node)
        if isinstance(node, cvxpy.Parameter):
            if node.id not in self.parameters:
                # `copy.copy` returns the Parameter itself.
                self.parameters[node.id] = object.__new__(type(node))
                vars(self.parameters[node.id]).update(vars(node))
            return self.parameters[node.id]
        if isinstance(node, cvxpy.Expression) and not node.variables():
            if not node.parameters():
                return node
            if may_fold and not is_param_affine(node):
                inner = self._copied(node, may_fold=False)
                signs = {"nonneg": node.is_nonneg(), "nonpos": node.is_nonpos()}
                return cvxpy.CallbackParam(lambda: inner.value, node.shape, **signs)
        arguments = [self._copied(argument, may_fold) for argument in node.args]
        data = node.get_data() or []
        if any(isinstance(item, cvxpy.Expression) for item in data):  # An exponent can be one.
            data = [self._copied(x, False) if isinstance(x, cvxpy.Expression) else x for x in data]
            return type(node)(*arguments, *data)
        return node.copy(arguments)

    def _copy_of_variable(self, variable: "Variable") -> "Variable":
        import cvxpy

        attributes = dict(variable.attributes)
        if attributes["bounds"] is not None:
            attributes["bounds"] = [
                self._copied(bound) if isinstance(bound, cvxpy.Expression) else bound
                for bound in attributes["bounds"]
            ]
        return cvxpy.Variable(variable.shape, variable.name(), variable.id, **attributes)
