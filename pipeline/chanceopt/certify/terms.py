"""From bounds on θ to the user's bracket."""

from chanceopt.model.statement import Statement


def in_user_terms(statement: Statement, least: float, achieved: float) -> tuple[float, float]:
    """The lower and the upper bound on the optimal probability or objective."""
    if statement.cost is None:
        return max(-achieved, 0.0) + 0.0, max(-least, 0.0) + 0.0  # adding 0 turns -0 into 0
    return (-achieved, -least) if statement.maximize else (least, achieved)
