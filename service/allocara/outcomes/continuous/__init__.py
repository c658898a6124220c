"""A measurement or a count."""

from allocara.models import Notice
from allocara.outcomes.base import OutcomeKind, Planned
from allocara.outcomes.continuous import cautions
from allocara.outcomes.continuous.analyses import ModeratedT, Wald


class Continuous(OutcomeKind):
    name = "continuous"
    analyses = {"asymptotic": Wald, "finite_sample": ModeratedT}
    finite_sample_tests = "use the t distribution"

    def cautions(self, planned: Planned) -> list[Notice]:
        return cautions.about_shapes(planned)


KIND = Continuous()
