"""What an amendment makes of a definition. Nothing here can alter the allocation rule."""

from typing import Any

from allocara.design.layout import Choices
from allocara.errors import Invalid
from allocara.inference.advice import about_directions
from allocara.ledger.definition import Definition
from allocara.models import Spec, parse
from allocara.schemas.requests import NewAmendment, TrialSpec
from allocara.text import quoted


def amended(old: Definition, request: NewAmendment) -> Definition:
    fields = old.spec.model_dump(mode="json")
    replaced = {"title", "planned_size", "max_size", "caps"}
    fields |= request.model_dump(mode="json", include=replaced, exclude_unset=True)
    fields["outcome"] |= _given(request.outcome)
    fields["design"]["analysis"] |= _given(request.analysis)
    for factor, levels in zip(
        old.layout.factors.find_all(request.add_levels), request.add_levels.values(), strict=True
    ):
        _add_levels(old, factor, levels, fields["factors"])
    _merge_sites(old, request, fields)
    new = Definition(parse(TrialSpec, fields))
    if old.plan.targeted and new.plan.adjust_for != old.plan.adjust_for:
        raise Invalid(
            "An adaptive design aims at the variance that is left after adjustment, so another "
            "analysis.adjust_for would change the allocation rule. For another adjustment, run "
            "allocara analyze on the export.",
            "allocation_rule",
        )
    analysed = [(plan.analyse_by, plan.design.analysis.method) for plan in (old.plan, new.plan)]
    if old.plan.staged and old.plan.staged.target.uses_posterior and analysed[0] != analysed[1]:
        raise Invalid(
            "The shares follow the analysis's posterior, so another analysis would change the "
            "allocation rule. For another, run allocara analyze on the export.",
            "allocation_rule",
        )
    if (opposed := about_directions(new.plan)) and not about_directions(old.plan):
        raise Invalid(opposed[0].message, opposed[0].code)
    return new


def _given(part: Spec) -> dict[str, Any]:
    return part.model_dump(mode="json", exclude_unset=True)


def _add_levels(
    old: Definition, factor: int, levels: list[str], factors: dict[str, list[str]]
) -> None:
    """One that is there already is left, so that a retry changes nothing."""
    name, present = old.layout.factors.names[factor], old.layout.levels[factor]
    covariate = old.layout.covariates.get(name)
    for level in Choices(levels, "level", name).names:
        if (place := present.get(level)) is not None:
            if present.names[place] != level:
                message = (
                    f"{quoted(name)} has {quoted(present.names[place])}, which cannot be renamed."
                )
                raise Invalid(message, "duplicate_level")
        elif covariate is not None and list(old.spec.covariates.values())[covariate].cuts:
            raise Invalid(
                f"The levels of {quoted(name)} are cut from a number, and cover all of its range. "
                "Another cut would move participants to other strata.",
                "levels_from_cuts",
            )
        else:
            factors[name].append(level)


def _merge_sites(old: Definition, request: NewAmendment, fields: dict[str, Any]) -> None:
    sites, factor = fields["sites"], old.layout.site_factor
    listed = Choices(sites, "site")
    for name in Choices(request.sites, "site").names:
        place = listed.get(name)
        key = name if place is None else listed.names[place]
        sites[key] = sites.get(key, {}) | _given(request.sites[name])
        if (
            factor is not None
            and Choices(fields["factors"][old.sites.factor], "site").get(name) is None
        ):
            _add_levels(old, factor, [name], fields["factors"])
