"""Constraints. A new one is a limit and its section in one module, added to the union here."""

from ground.goals.limits.chance import BurnSection, HalfSpaceSection, KeepInSection, KeepOutSection
from ground.goals.limits.moments import (
    CovarianceSection,
    KurtosisSection,
    MeanSection,
    MomentSection,
    SkewnessSection,
    SpreadSection,
)

ConstraintSection = (
    MeanSection
    | SpreadSection
    | CovarianceSection
    | SkewnessSection
    | KurtosisSection
    | MomentSection
    | HalfSpaceSection
    | KeepOutSection
    | KeepInSection
    | BurnSection
)
