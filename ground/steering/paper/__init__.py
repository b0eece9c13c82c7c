"""The paper's formulation, whose variables are all the points and the policy."""
