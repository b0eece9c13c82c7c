"""The default formulation, whose only variable is the policy."""
