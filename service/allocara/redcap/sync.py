"""One pass over a REDCap project.

It keeps no state of its own. Allocara holds the arm before REDCap is told, so a pass that dies
in between is finished by the next.
"""

from collections import Counter, defaultdict
from collections.abc import Callable

from allocara.client import Client, Participant
from allocara.errors import AllocaraError, Conflict, Forbidden, Invalid, Unauthorized, Unavailable
from allocara.files.columns import MISSING, as_flag
from allocara.files.numbers import NumberReader
from allocara.models import Result
from allocara.redcap.api import Redcap, Row
from allocara.redcap.config import Condition, Config, Source
from allocara.redcap.mapping import ACCESS_GROUP, Mapping
from allocara.text import fold, quoted

_ACTOR = "REDCap sync"
_OUTAGE = 3  # records in a row that REDCap fails on, after which the pass ends


class RecordProblem(Result):
    record: str
    code: str
    message: str


class SyncReport(Result):
    test_trial: bool
    records: int
    assigned: int = 0
    written: int = 0
    responses: int = 0
    corrections: int = 0
    not_ready: int = 0
    problems: list[RecordProblem] = []  # noqa: RUF012 (pydantic copies it)


class _OtherPerson(AllocaraError):
    """The record may not be the participant's, so nothing more is done with it."""


class _Record:
    """A record's rows: one, or one for each event and repeat."""

    def __init__(self, name: str, rows: list[Row], mapping: Mapping) -> None:
        self.name, self._rows, self._mapping = name, rows, mapping

    def raw(self, source: Source | Condition) -> str:
        """The field's value; blank if it holds a missing-data code."""
        event = self._mapping.event(source)
        rows = [row for row in self._rows if row.get("redcap_event_name", "") == event]
        values = {row.get(source.field, "") for row in rows} - {""}
        if len(values) > 1:
            raise Invalid(
                f"{source.field} has several values, on repeated forms.", "repeated_field"
            )
        value = values.pop() if values else ""
        return "" if value in self._mapping.missing_codes else value

    def meets(self, conditions: list[Condition]) -> bool:
        return all(self.raw(condition) == condition.equals for condition in conditions)

    def factors(self) -> dict[str, str]:
        """Those that are filled in."""
        found = {}
        for name, (source, levels) in self._mapping.factors.items():
            if code := self.raw(source):
                if levels and code not in levels:
                    raise Invalid(
                        f"{source.field} is {quoted(code)}, which no level has.", "unknown_level"
                    )
                found[name] = levels.get(code, code)
        return found

    def mapped(self, source: Source) -> str:
        code = self.raw(source)
        return source.values.get(code, code)


class _Pass:
    def __init__(self, mapping: Mapping, client: Client, redcap: Redcap, records: int) -> None:
        self.mapping, self.config, self.trial = mapping, mapping.config, mapping.trial
        self.client, self.redcap = client, redcap
        self.known = {fold(p.participant_id): p for p in client.participants(self.trial.id)}
        self.report = SyncReport(test_trial=self.trial.test_trial, records=records)

    def note(self, record: str, error: AllocaraError) -> None:
        self.report.problems.append(
            RecordProblem(record=record, code=error.code, message=error.detail)
        )

    def sync(self, record: _Record) -> None:
        participant = self.known.get(fold(record.name)) or self._assign(record)
        if participant is None:
            self.report.not_ready += 1
        elif not participant.voided:
            # Each step stands alone: a changed factor must not hold back the arm or a response.
            for step in (self._write_arm, self._compare_factors, self._send_response):
                try:
                    step(record, participant)
                except (Invalid, Conflict) as error:
                    self.note(record.name, error)

    def _assign(self, record: _Record) -> Participant | None:
        if record.raw(self.config.arm):
            message = (
                "It has an arm in REDCap but is not in Allocara. Import it; it is not randomized."
            )
            raise Conflict(message, "randomized_elsewhere")
        if not record.meets(self.config.ready):
            return None
        site = record.mapped(self.config.site) if self.config.site else None
        self.client.assign(
            self.trial.id, record.name, record.factors(), site=site or None, actor=_ACTOR
        )
        self.report.assigned += 1
        return self.client.participant(self.trial.id, record.name)

    def _write_arm(self, record: _Record, participant: Participant) -> None:
        source, blinded = self.config.arm, self.trial.blinded
        wanted = participant.code if blinded else self.mapping.arm_codes[participant.arm or ""]
        if (present := record.raw(source)) and fold(present) != fold(wanted):
            message = f"{source.field} isn't what Allocara assigned. Clear it to have it rewritten."
            raise Conflict(message, "arm_differs")
        if not present and not record.meets(self.config.ready):
            message = "Allocara has this id, but the record is not ready. Was its number reused?"
            raise _OtherPerson(message, "not_ready")
        if not present:
            event = self.mapping.event(source)
            place = {"redcap_event_name": event} if event else {}
            self.redcap.write({self.mapping.id_field: record.name, **place, source.field: wanted})
            self.report.written += 1

    def _compare_factors(self, record: _Record, participant: Participant) -> None:
        now, recorded = record.factors(), participant.corrected_factors or participant.factors
        site = record.mapped(self.config.site) if self.config.site else ""
        now = {name: site for name in recorded if fold(name) == "site" and self.config.site} | now
        if changed := [n for n, level in recorded.items() if fold(now.get(n, "")) != fold(level)]:
            raise Conflict(
                f"Changed since randomization: {', '.join(changed)}. The arm stands. "
                "If REDCap is right, record that with correct-factors.",
                "factor_changed",
            )

    def _send_response(self, record: _Record, participant: Participant) -> None:
        source = self.config.response
        if source is None or not record.meets(self.config.response_ready):
            return
        text = record.mapped(source)
        value: float | None = None
        if fold(text) not in MISSING:
            flag = as_flag(text) if self.trial.outcome.type == "binary" else None
            value = NumberReader([text], None, None).read(text) if flag is None else float(flag)
        if value == participant.value:
            return
        if value is None and not self.config.withdraw_if_blank:
            message = "Allocara has a response and REDCap has none. Enter it, or withdraw it."
            raise Conflict(message, "response_removed")
        first = participant.value is None
        reason = None if first else "Removed in REDCap." if value is None else "Changed in REDCap."
        self.client.respond(self.trial.id, record.name, value, reason=reason, actor=_ACTOR)
        self.report.responses += first
        self.report.corrections += not first


def _read_records(mapping: Mapping, redcap: Redcap) -> list[_Record]:
    sources = mapping.sources()
    fields = list(dict.fromkeys([mapping.id_field, *(source.field for source in sources)]))
    events = sorted({mapping.event(source) for source in sources} - {""})
    rows = redcap.records([field for field in fields if field != ACCESS_GROUP], events)
    # A field that is silently absent would look blank: no arm yet, or a withdrawn response.
    if lost := [field for field in fields if rows and field not in rows[0]]:
        message = f"REDCap left out {', '.join(lost)}. The token needs full export rights."
        raise Forbidden(message, "redcap_rights")
    by_record: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_record[row[mapping.id_field]].append(row)
    return [_Record(name, own, mapping) for name, own in by_record.items()]


def sync_once(
    config: Config, client: Client, redcap: Redcap, progress: Callable[[float], None]
) -> SyncReport:
    if "edc" not in client.me().roles:
        raise Forbidden("ALLOCARA_TOKEN needs the role edc.")
    mapping = Mapping(config, client.trial(config.trial), redcap)
    records = _read_records(mapping, redcap)
    work, failures = _Pass(mapping, client, redcap, len(records)), 0
    spellings = Counter(fold(record.name) for record in records)
    for done, record in enumerate(records, 1):
        try:
            if spellings[fold(record.name)] > 1:
                raise Conflict("Another record has this id in other letter case.", "duplicate_id")
            work.sync(record)
            failures = 0
        except AllocaraError as error:
            failures += isinstance(error, Unavailable)
            outage = isinstance(error, Unavailable) and error.code != "redcap_unavailable"
            if outage or failures >= _OUTAGE or isinstance(error, Unauthorized):
                raise
            work.note(record.name, error)
        progress(done / len(records))
    return work.report
