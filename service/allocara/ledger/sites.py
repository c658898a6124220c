"""The sites that a trial knows."""

import re
from collections.abc import Mapping

from allocara.design.layout import Choices, Layout
from allocara.errors import Conflict, Invalid
from allocara.models import notices_due
from allocara.schemas.requests import Site
from allocara.text import fold, listed, quoted

_LIKE_A_SITE = re.compile(
    r"(study|trial)?[\W_]*(site|centre|center|hospital|clinic)[\W_]*(id|name|code)?"
)


class Sites:
    """The site factor's levels; without that factor, those that are listed; else any site."""

    def __init__(self, given: Mapping[str, Site], layout: Layout) -> None:
        factor = layout.site_factor
        self.known = Choices(given if factor is None else layout.levels[factor].names, "site")
        # A trial that lists none keeps the error of any other factor, which programs may expect.
        self._names = self.known if given or factor is None else layout.levels[factor]
        self.factor = None if factor is None else layout.factors.names[factor]
        own = dict(zip(self.known.find_all(given), given.values(), strict=True))
        self.settings = {name: own.get(at, Site()) for at, name in enumerate(self.known.names)}
        alike = [name for name in layout.factors.names if _LIKE_A_SITE.fullmatch(fold(name))]
        message = (
            f"The factor {listed(alike)} looks like the site. Unless site_factor names it, one "
            "site's token can randomize into any of its levels."
        )
        self.warnings = notices_due((alike and factor is None, "site_factor_unnamed", message))

    def spelled(self, site: str) -> str:
        return self._names.names[self._names.find(site)] if self.known else site

    def for_newcomer(self, site: str | None) -> str | None:
        if site is None and self.known:
            message = f"The participant's site is missing. Allowed: {listed(self.known.names)}."
            raise Invalid(message, "missing_site")
        return None if site is None else self.spelled(site)

    def require_open(self, site: str | None) -> None:
        if site in self.settings and self.settings[site].paused:
            message = f"The site {quoted(site)} is paused, so it takes no assignments."
            raise Conflict(message, "site_paused")
