"""Checks a config against the project's metadata and the trial, before any record is touched."""

from collections.abc import Sequence
from typing import Any

from allocara.client import Trial
from allocara.design.layout import Choices, Layout
from allocara.errors import Invalid
from allocara.files.columns import MISSING, as_flag
from allocara.redcap.api import Redcap, Row
from allocara.redcap.config import Condition, Config, Source
from allocara.text import fold, listed, quoted

ACCESS_GROUP = "redcap_data_access_group"
_FIXED_CHOICES = {"yesno": "1, Yes | 0, No", "truefalse": "1, True | 0, False"}
_COMPLETE = {
    "field_type": "dropdown",
    "select_choices_or_calculations": "0, Incomplete | 1, Unverified | 2, Complete",
}


def _choices(text: str) -> dict[str, str]:
    """Code to label, from `1, Low | 2, High`."""
    pairs = (choice.partition(",") for choice in text.replace("\n", "|").split("|"))
    return {code.strip(): label.strip() for code, _, label in pairs if code.strip()}


class Mapping:
    def __init__(self, config: Config, trial: Trial, redcap: Redcap) -> None:
        project, metadata = redcap.project(), redcap.metadata()
        self.config, self.trial = config, trial
        self.id_field = metadata[0]["field_name"]
        self.missing_codes = set(_choices(str(project.get("missing_data_codes") or "")))
        self._fields = {field["field_name"]: field for field in metadata} | {
            f"{field['form_name']}_complete": {**_COMPLETE, "form_name": field["form_name"]}
            for field in metadata
        }
        self._faults: list[dict[str, Any]] = []
        longitudinal = str(project.get("is_longitudinal")).lower() in ("1", "true")
        self._check_fields(redcap.forms_by_event() if longitudinal else None)
        self._refuse_if_faulty()
        layout = Layout(trial.arms, trial.factors)
        # For each factor, its source and REDCap's codes as levels.
        self.factors = self._map_factors(layout)
        self.arm_codes = self._map_arms(layout.arms)
        self._check_conditions()
        self._check_response()
        self._refuse_if_faulty()

    def sources(self) -> Sequence[Source | Condition]:
        c = self.config
        optional = [source for source in (c.site, c.response) if source]
        return [*c.ready, *c.factors.values(), c.arm, *optional, *c.response_ready]

    def event(self, source: Source | Condition) -> str:
        return source.event or self.config.event or ""

    def _fault(self, field: str, message: str) -> None:
        self._faults.append({"field": field, "message": message})

    def _refuse_if_faulty(self) -> None:
        if self._faults:
            detail = "; ".join(f"{fault['field']}: {fault['message']}" for fault in self._faults)
            raise Invalid(f"The config does not fit. {detail}", "bad_mapping", self._faults)

    def _codes(self, name: str) -> dict[str, str] | None:
        """The field's choices, or None if it is free text or calculated."""
        field = self._fields.get(name, {})
        if field.get("field_type") in ("radio", "dropdown"):
            return _choices(field["select_choices_or_calculations"])
        fixed = _FIXED_CHOICES.get(field.get("field_type", ""))
        return _choices(fixed) if fixed else None

    def _check_fields(self, forms: list[Row] | None) -> None:
        for source in self.sources():
            field, event = self._fields.get(source.field), self.event(source)
            if (forms is None) == bool(event):
                message = (
                    "needs an event: the project is longitudinal"
                    if not event
                    else "has an event, but the project is not longitudinal"
                )
                self._fault(source.field, message)
            elif source.field == ACCESS_GROUP:
                continue
            elif field is None and "___" not in source.field:
                self._fault(source.field, "is not a field of the project")
            elif field is None or field["field_type"] in ("checkbox", "descriptive", "file"):
                self._fault(
                    source.field,
                    "holds no value, or is a checkbox, which reads 0 on a form that nobody opened",
                )
            elif forms is not None:
                events = [f["unique_event_name"] for f in forms if f["form"] == field["form_name"]]
                if event not in events:
                    self._fault(source.field, f"is not in {quoted(event)}, but in {listed(events)}")

    def _translate(self, source: Source, allowed: Choices) -> dict[str, str]:
        """Each code's name: by `values` if given, else by its label or by the code itself."""
        names = {}
        for code, label in (self._codes(source.field) or dict.fromkeys(source.values, "")).items():
            spelled = [source.values.get(code, "")] if source.values else [label, code]
            found = {allowed.get(name) for name in spelled} - {None}
            if len(found) > 1:
                self._fault(
                    source.field, f"the code {code} and its label differ in meaning. Give values"
                )
            elif found:
                names[code] = allowed.names[found.pop() or 0]
            elif not source.values or code in source.values:
                message = f"the code {code} is none of {listed(allowed.names)}. Map it in values"
                self._fault(source.field, message)
        if unknown := source.values.keys() - (self._codes(source.field) or source.values).keys():
            self._fault(source.field, f"has no code {listed(sorted(unknown))}")
        return names

    def _map_factors(self, layout: Layout) -> dict[str, tuple[Source, dict[str, str]]]:
        mapped = {}
        for name, source in self.config.factors.items():
            factor = layout.factors.get(name)
            if factor is None:
                self._fault(source.field, f"{quoted(name)} is no factor of the trial")
            else:
                mapped[layout.factors.names[factor]] = (
                    source,
                    self._translate(source, layout.levels[factor]),
                )
        for factor, name in enumerate(layout.factors.names):
            if name not in mapped and not (self.config.site and layout.site_factor == factor):
                self._fault("factors", f"the trial's factor {quoted(name)} has no field")
        return mapped

    def _map_arms(self, arms: Choices) -> dict[str, str]:
        """What to write for each arm. Empty in a blinded trial, where the code is written."""
        source = self.config.arm
        field = self._fields.get(source.field, {})
        coded = self._codes(source.field) is not None or bool(source.values)
        others = [(s.field, self.event(s)) for s in self.sources() if s is not source]
        if source.field == self.id_field or (source.field, self.event(source)) in others:
            self._fault(source.field, "is read as well, so it cannot take the arm")
        elif not coded or self.trial.blinded:
            validated = field.get("text_validation_type_or_show_slider_number")
            if coded or validated or field.get("field_type") not in ("text", "notes"):
                self._fault(
                    source.field, "must be a plain text field, to take the code or the arm's name"
                )
            return {} if self.trial.blinded else {name: name for name in arms.names}
        codes = {name: code for code, name in self._translate(source, arms).items()}
        if coded and len(codes) < len(arms):
            self._fault(source.field, f"needs a code for each of {listed(arms.names)}")
        return codes

    def _check_conditions(self) -> None:
        for condition in (*self.config.ready, *self.config.response_ready):
            codes = self._codes(condition.field)
            if codes is not None and condition.equals not in codes:
                self._fault(
                    condition.field, f"has no code {quoted(condition.equals)}, only {listed(codes)}"
                )

    def _check_response(self) -> None:
        source = self.config.response
        if source is None:
            return
        for code, label in (self._codes(source.field) or {}).items():
            meaning = source.values.get(code, code)
            if source.values and code not in source.values:
                self._fault(source.field, f"values lacks the code {code} ({label}). NA is missing")
            elif self.trial.outcome.type == "binary" and fold(meaning) not in MISSING:
                flag = as_flag(meaning)
                if flag is None or (not source.values and as_flag(label) not in (None, flag)):
                    message = f"the code {code} ({label}) is not plainly 1 or 0. Map it in values"
                    self._fault(source.field, message)
