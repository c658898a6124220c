"""A loopback stand-in for REDCap's API, with the quirks that its clients report."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
FIELDS = [
    ("record_id", "screening", "text", ""),
    ("eligible", "screening", "yesno", ""),
    ("risk", "screening", "radio", "1, Low | 2, Medium | 3, High"),
    ("symptoms", "screening", "checkbox", "1, Pain | 2, Fever"),
    ("rand_arm", "screening", "text", ""),
    ("rand_group", "screening", "dropdown", "0, Control | 1, Treatment"),
    ("ldl", "follow_up", "text", ""),
    ("cured", "follow_up", "radio", "1, No | 2, Yes"),
]
EVENTS = {"screening": "baseline_arm_1", "follow_up": "week_12_arm_1"}
FORM_OF = {name: form for name, form, *_ in FIELDS} | {f"{form}_complete": form for form in EVENTS}


class Redcap(ThreadingHTTPServer):
    def __init__(self, longitudinal=False):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/api/"
        self.longitudinal, self.records, self.hidden = longitudinal, {}, set()
        self.before_write = lambda row: None  # may return a reply to give instead

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def add(self, name, **values):
        ready = {"eligible": "1", "screening_complete": "2", "risk": "1"}
        self.records[name] = {"record_id": name} | ready | values

    def answer(self, form):
        if form.get("token") != TOKEN:
            return 403, {"error": "You do not have permissions to use the API"}
        assert form["format"] == form["returnFormat"] == "json"
        if form["content"] == "project":
            return 200, {
                "is_longitudinal": int(self.longitudinal),
                "missing_data_codes": "UNK, Unknown | -999, Not asked",
            }
        if form["content"] == "metadata":
            keys = ("field_name", "form_name", "field_type", "select_choices_or_calculations")
            return 200, [dict(zip(keys, field, strict=True)) for field in FIELDS]
        if form["content"] == "formEventMapping" and self.longitudinal:
            return 200, [
                {"arm_num": 1, "unique_event_name": e, "form": f} for f, e in EVENTS.items()
            ]
        assert (form["content"], form["type"]) == ("record", "flat")
        return self._import(form) if "data" in form else self._export(form)

    def _export(self, form):
        assert (form["rawOrLabel"], form["decimalCharacter"]) == ("raw", ".")
        fields, events = (
            [v for k, v in form.items() if k.startswith(p)] for p in ("fields[", "events[")
        )
        if unknown := set(fields) - FORM_OF.keys():
            return 400, {
                "error": f"The following values in the parameter fields are not valid: {unknown}"
            }
        rows = []
        for record in list(self.records.values()):
            for event in (events or EVENTS.values()) if self.longitudinal else [None]:
                here = [
                    f for f in fields if f == "record_id" or event in (None, EVENTS[FORM_OF[f]])
                ]
                row = {
                    f: record.get(f, "") if f in here else ""
                    for f in fields
                    if f not in self.hidden
                }
                if event is None or any(record.get(f) for f in here if f != "record_id"):
                    place = {"redcap_event_name": event} if event else {}
                    rows.append(row | place | {"redcap_data_access_group": record.get("group", "")})
        return 200, rows

    def _import(self, form):
        assert (form["overwriteBehavior"], form["forceAutoNumber"]) == ("normal", "false")
        rows = json.loads(form["data"])
        if not isinstance(rows, list):
            return 200, {"count": 0}
        for row in rows:
            if reply := self.before_write(row):
                return reply
            event = row.pop("redcap_event_name", None)
            wanted = (
                {EVENTS[FORM_OF[f]] for f in row if f != "record_id"}
                if self.longitudinal
                else {None}
            )
            if wanted != {event}:
                return 400, {"error": "This field is not in this event."}
            self.records[row["record_id"]] |= row
        return 200, {"count": len(rows)}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, answer = self.server.answer(form)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(b"" if answer is None else json.dumps(answer).encode())

    def log_message(self, *_):
        pass
