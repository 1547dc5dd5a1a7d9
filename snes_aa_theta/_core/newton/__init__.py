"""``newtonaa``: steps with an old matrix that finish a Newton solve, or else leave no trace."""
