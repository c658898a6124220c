"""A trial's fixed definition, checked and ready for use."""

from functools import lru_cache

from allocara.design.layout import Layout
from allocara.design.plan import Plan
from allocara.errors import Invalid
from allocara.schemas.requests import TrialSpec


class Definition:
    def __init__(self, spec: TrialSpec) -> None:
        self.spec = spec
        self.binary = spec.outcome.type == "binary"
        self.layout = Layout(spec.arms, spec.factors)
        self.plan = Plan(spec.design, self.layout, self.binary)
        self.planned_size = spec.planned_size or spec.max_size or 500

    def checked_value(self, value: float | bool) -> float:
        outcome = self.spec.outcome
        if self.binary and value not in (0, 1):
            raise Invalid(f"The outcome is binary, so the value must be 0 or 1, not {value:g}.")
        if isinstance(value, bool) and not self.binary:
            raise Invalid("The outcome is continuous, so the value must be a number.")
        if outcome.min is not None and value < outcome.min:
            message = f"The value {value:.15g} is below the outcome's min of {outcome.min:.15g}."
            raise Invalid(message, "out_of_range")
        if outcome.max is not None and value > outcome.max:
            message = f"The value {value:.15g} is above the outcome's max of {outcome.max:.15g}."
            raise Invalid(message, "out_of_range")
        return value + 0.0  # −0 becomes 0, as it would in SQLite

    def placed(
        self, factors: dict[str, str], site: str | None
    ) -> tuple[dict[str, str], str | None]:
        """The factors and site as the trial spells them.

        Where site is also a factor, it may be given either way, and the two must agree.
        """
        site_factor = self.layout.site_factor
        if site_factor is None:
            return self.layout.named(self.layout.profile(factors)), site
        name, levels = (
            self.layout.factors.names[site_factor],
            self.layout.levels[site_factor],
        )
        if site is not None:
            given = self.layout.some_levels(factors).get(site_factor)
            if given is None:
                factors = {**factors, name: site}
            elif given != levels.get(site):
                raise Invalid("The site and the factor site must agree.", "site_mismatch")
        named = self.layout.named(self.layout.profile(factors))
        return named, named[name]


@lru_cache(maxsize=256)
def stored_definition(spec: str) -> Definition:
    return Definition(TrialSpec.model_validate_json(spec))
