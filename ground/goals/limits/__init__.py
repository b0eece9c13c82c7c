"""Constraints. A new one is a section in one module, added to the union here."""

from ground.goals.limits.burns import BurnSection
from ground.goals.limits.moments import (
    CovarianceSection,
    KurtosisSection,
    MeanSection,
    MomentSection,
    SkewnessSection,
    SpreadSection,
)
from ground.goals.limits.regions import (
    BoundsSection,
    ConeSection,
    HalfSpaceSection,
    KeepInSection,
    KeepOutSection,
)

ConstraintSection = (
    MeanSection
    | SpreadSection
    | CovarianceSection
    | SkewnessSection
    | KurtosisSection
    | MomentSection
    | HalfSpaceSection
    | BoundsSection
    | ConeSection
    | KeepOutSection
    | KeepInSection
    | BurnSection
)
