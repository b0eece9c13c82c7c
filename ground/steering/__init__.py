"""Moment steering as a problem for SCvx*, in the condensed formulation and in the paper's."""
