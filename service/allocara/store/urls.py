"""Reads a database's URL."""

import re

from sqlalchemy import URL, exc, make_url

from allocara.errors import Invalid

# libpq's form, postgresql://a:5432,b:5432/db, which SQLAlchemy does not read.
_SEVERAL_HOSTS = re.compile(
    r"(?P<start>postgres[\w+]*://(?:[^:/]*(?::[^@]*)?@)?+)"
    r"(?P<hosts>[^/?@]*,[^/?@]*)(?P<end>[/?].*)?"
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]+))(?::(?P<port>[0-9]+))?")
_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "60",  # or a firewall may drop an idle connection without a word
    "tcp_user_timeout": "30000",
    "client_encoding": "utf8",
    "fallback_application_name": "allocara",
}


def parse_url(text: str) -> URL:
    try:
        url = _with_hosts(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg", query={**_DEFAULTS, **url.query})
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise Invalid(
            "The database URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME. "
            "Several hosts are written HOST:PORT,HOST:PORT.",
            "bad_database_url",
        )
    return url


def _with_hosts(text: str) -> URL:
    several = _SEVERAL_HOSTS.fullmatch(text)
    if not several:
        return make_url(text)
    hosts, ports = [], []
    for part in several["hosts"].split(","):
        if not (found := _HOST.fullmatch(part)):
            raise ValueError(part)
        hosts.append(found["ipv6"] or found["name"])
        ports.append(found["port"] or "")
    url = make_url(several["start"] + (several["end"] or ""))
    url = url.update_query_dict({"host": ",".join(hosts)})
    return url.update_query_dict({"port": ",".join(ports)}) if any(ports) else url
